// Stands in for a broker that states a Receive Maximum and, as HiveMQ does, enforces it.
const net = require("node:net");
const packets = require("mqtt-packet");
const { say, serve } = require("./commands");

const receiveMaximum = Number(process.argv[2]);
const VERSION = { protocolVersion: 5 };

function attend(socket) {
  const send = (packet) => socket.write(packets.generate(packet, VERSION));
  let unacknowledged = 0;
  const parser = packets.parser(VERSION).on("packet", ({ cmd, topic, messageId }) => {
    if (cmd === "connect") send({ cmd: "connack", reasonCode: 0, properties: { receiveMaximum } });
    if (cmd === "pingreq") send({ cmd: "pingresp" });
    if (cmd !== "publish") return;
    if (++unacknowledged > receiveMaximum) {
      say({ exceeded: topic });
      return socket.destroy();
    }
    say({ topic });
    setTimeout(() => {
      unacknowledged--;
      send({ cmd: "puback", messageId, reasonCode: 0 });
    }, 100);
  });
  socket.on("data", (data) => parser.parse(data)).on("error", () => {});
}

serve(async () => {
  const server = net.createServer(attend);
  await new Promise((done) => server.listen(0, "127.0.0.1", done));
  return { port: () => server.address().port };
});
