// A PLC on node-opcua, whose clock and values are set by lines of JSON on standard input.
// Arguments: the port, a folder for its certificates, and its time of starting in seconds.
const readline = require("readline");
const ua = require("node-opcua");

const [port, folder, started] = process.argv.slice(2);
let now = Number(started);
const date = (seconds) => new Date(seconds * 1000);

async function main() {
  const certificates = new ua.OPCUACertificateManager({
    rootFolder: folder,
    automaticallyAcceptUnknownCertificate: true,
  });
  const server = new ua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: certificates,
    userCertificateManager: certificates,
    securityPolicies: [ua.SecurityPolicy.None, ua.SecurityPolicy.Basic256Sha256],
    userManager: { isValidUser: (name, password) => name === "reader" && password === "пароль" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const own = space.registerNamespace("urn:plc");
  const outlet = own.addObject({ organizedBy: space.rootFolder.objects, browseName: "Outlet" });
  const nodes = {};
  for (const name of ["Flow", "Pressure"]) {
    nodes[name] = own.addVariable({
      componentOf: outlet, browseName: name, nodeId: `s=Outlet.${name}`, dataType: "Double",
    });
  }
  space.installHistoricalDataNode(nodes.Flow, { maxOnlineValues: 100000 });
  for (const [id, time] of [["i=2257", () => Number(started)], ["i=2258", () => now]]) {
    space.findNode(id).readValue = () =>
      new ua.DataValue({ value: { dataType: "DateTime", value: date(time()) } });
  }
  const requests = new Set(), sessions = [];
  server.on("request", (request) => requests.add(request.schema.name));
  server.on("session_activated", (session) => sessions.push([
    ua.MessageSecurityMode[session.channel.securityMode], session.userIdentityToken.userName,
  ]));

  let listens = false;
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const order = JSON.parse(line);
    now = order.now;
    for (const [name, time, value, status] of order.values) {
      const variant = { dataType: "Double", value };
      nodes[name].setValueFromSource(variant, ua.StatusCodes[status || "Good"], date(time));
    }
    if (!listens) await server.start();
    listens = true;
    console.log("ANSWER " + JSON.stringify({ requests: [...requests], sessions }));
  }
  process.exit(0);
}

main();
