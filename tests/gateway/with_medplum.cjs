// Discovery and one call by Medplum's client. Standard input has the URL, a JWT for each, and the request.
// The package names WebSocket as it loads, which Node has only from version 22. CDS Hooks does not use it.
globalThis.WebSocket ??= class {};
const { MedplumClient } = require("@medplum/core");

async function main({ baseUrl, tokens, request }) {
  const client = (accessToken) => new MedplumClient({ baseUrl, accessToken });
  const { services } = await client(tokens[0]).getCdsServices();
  const { cards } = await client(tokens[1]).callCdsService(services[0].id, request);
  console.log(JSON.stringify({ services, cards }));
}

main(JSON.parse(require("node:fs").readFileSync(0, "utf8")));
