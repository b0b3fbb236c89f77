// An edge node on Eclipse Tahu's client. Each line of input is [method, ...arguments].
const readline = require("node:readline");
const sparkplug = require("sparkplug-client");

const client = sparkplug.newClient({
  serverUrl: process.argv[2],
  username: "",
  password: "",
  groupId: "water",
  edgeNode: "station",
  clientId: "tahu",
  keepalive: 600,
});
client.once("birth", () => {
  console.log("ready");
  readline
    .createInterface({ input: process.stdin })
    .on("line", (line) => {
      const [method, ...values] = JSON.parse(line);
      client[method](...values);
    })
    .on("close", () => process.exit());
});
