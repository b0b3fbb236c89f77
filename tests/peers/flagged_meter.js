// A meter on modbus-serial's server. Each line of JSON on standard input replaces its tables.
const readline = require("readline");
const { ServerTCP } = require("modbus-serial");

let tables = {};
const read = (table) => (address) => {
  const value = tables[table][address];
  if (value === undefined) throw { modbusErrorCode: 2 };
  return value;
};
const vector = {
  getCoil: read("coil"),
  getDiscreteInput: read("discrete"),
  getHoldingRegister: read("holding"),
  getInputRegister: read("input"),
};

new ServerTCP(vector, { host: "127.0.0.1", port: Number(process.argv[2]) }).on("initialized", () =>
  readline
    .createInterface({ input: process.stdin })
    .on("line", (line) => {
      tables = JSON.parse(line);
      console.log("set");
    })
    .on("close", () => process.exit(0)),
);
