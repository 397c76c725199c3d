// A warning that a test expects is collected with `reports()`. Any other is shown on one line.

process.removeAllListeners("warning");
process.on("warning", ({ name, message }) => process.stderr.write(`${name}: ${message}\n`));
