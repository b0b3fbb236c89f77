// Each line of input is [command, ...arguments]. Lines of output are JSON, after an @.
const readline = require("node:readline");

const say = (line) => process.stdout.write(`@${JSON.stringify(line)}\n`);

// `start` gives the commands, by name.
async function serve(start) {
  try {
    const commands = await start();
    for await (const line of readline.createInterface({ input: process.stdin })) {
      const [name, ...values] = JSON.parse(line);
      say({ reply: (await commands[name](...values)) ?? null });
    }
    process.exit();
  } catch (error) {
    say({ failed: error.stack ?? error });
    process.exit(1);
  }
}

module.exports = { say, serve };
