// An HMI on modbus-serial. A command is one of its methods.
const Modbus = require("modbus-serial");
const { serve } = require("./commands");

serve(async () => {
  const client = new Modbus();
  const methods = ["readHoldingRegisters", "readCoils", "writeCoil", "writeCoils", "writeRegister"];
  const call = (name) => (...values) =>
    client[name](...values).then(
      (reply) => reply.data ?? "done",
      (error) => ({ exception: error.modbusCode ?? error.message }),
    );
  return {
    ...Object.fromEntries(methods.map((name) => [name, call(name)])),
    connect: (port) => client.connectTCP("127.0.0.1", { port }).then(() => client.setID(1)),
  };
});
