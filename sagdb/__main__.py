from sagdb.commands import main

main()
