// A broker (aedes) with a host application on Eclipse Tahu's codec.
const net = require("node:net");
const codec = require("sparkplug-payload").get("spBv1.0");
const { say, serve } = require("./commands");

serve(async () => {
  const broker = await (await import("aedes")).Aedes.createBroker();
  broker.on("publish", ({ topic, payload }, client) => {
    if (!client) return;
    const plain = (value) => (value?.toNumber ? value.toNumber() : value);
    const pairs = codec.decodePayload(payload).metrics.map((it) => [it.name, plain(it.value)]);
    say({ message: { topic, metrics: Object.fromEntries(pairs) } });
  });
  const server = net.createServer(broker.handle);
  await new Promise((done) => server.listen(0, "127.0.0.1", done));
  return {
    port: () => server.address().port,
    write(topic, name, type, value, retain = false) {
      const payload = Buffer.from(codec.encodePayload({ metrics: [{ name, type, value }] }));
      return new Promise((done) => broker.publish({ topic, payload, qos: 0, retain }, () => done()));
    },
  };
});
