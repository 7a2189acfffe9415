"""The parts from which rules, triggers and policies are compiled. `screening`, `watch` and `protect` use them."""
