import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, join } from "node:path";
import { describe, onTestFinished, test } from "vitest";

/** Declares tests that need a program. Without it they are skipped aloud, or under CI they fail. */
export function needing(names, declare) {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const path = names
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find(existsSync);
  const missing = `${names[0]} is not on the PATH`;
  if (path) {
    describe(`with ${names[0]}`, () => declare(path));
  } else if (process.env.CI === "true") {
    test(`${names[0]} is installed`, () => {
      throw new Error(missing);
    });
  } else {
    process.stderr.write(`\nSkipping the tests that need it: ${missing}.\n`);
    test.skip(missing, () => {});
  }
}

/** Runs a program until the test ends, and waits for output that matches `ready`. */
export async function launch(command, args, ready, env = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env } });
  onTestFinished(() => void child.kill("SIGKILL"));
  const program = { child, output: "" };
  await new Promise((resolve, reject) => {
    const collect = (data) => {
      program.output += data;
      if (ready.test(program.output)) resolve(undefined);
    };
    child.stdout.on("data", collect);
    child.stderr.on("data", collect);
    child
      .on("error", reject)
      .on("exit", () => reject(new Error(`${command} ended:\n${program.output}`)));
  });
  return program;
}

/** Starts a Node program that prints its loopback URL. */
export async function launchServer(args, env = {}, ready = /127\.0\.0\.1:\d+\D/) {
  const program = await launch(process.execPath, args, ready, { PORT: "0", ...env });
  const port = Number(/127\.0\.0\.1:(\d+)/.exec(program.output)[1]);
  return Object.assign(program, { port, url: `http://127.0.0.1:${port}` });
}

/**
 * A TCP port for a program that cannot pick its own. It is below the range from which systems hand
 * out ports, so no other server or client in the tests is given it. Until the test ends, a UDP
 * socket on the same number keeps other callers off it.
 */
export async function reservePort(atEnd = onTestFinished) {
  for (let port = 20_000; port < 21_000; port++) {
    const lock = createSocket("udp4");
    const isOurs = await succeeds(once(lock.bind(port, "127.0.0.1"), "listening"));
    if (isOurs && (await canListen(port))) {
      atEnd(() => void lock.close());
      return port;
    }
    lock.close();
  }
  throw new Error("No port from 20000 to 20999 is free");
}

const succeeds = (promise) =>
  promise.then(
    () => true,
    () => false,
  );

/** False if some other program on this machine has the port. */
async function canListen(port) {
  const server = createServer().listen(port, "127.0.0.1");
  return (await succeeds(once(server, "listening"))) && succeeds(once(server.close(), "close"));
}
