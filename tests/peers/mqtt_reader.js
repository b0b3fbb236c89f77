// A subscriber on MQTT.js.
const mqtt = require("mqtt");
const { say, serve } = require("./commands");

serve(async () => {
  const client = mqtt.connect(process.argv[2]);
  client.on("message", (topic, payload) => say({ message: [topic, payload.toString()] }));
  return { subscribe: (filter) => new Promise((done) => client.subscribe(filter, () => done())) };
});
