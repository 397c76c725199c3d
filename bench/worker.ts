// One app in one process. It takes its spec as an argument and its commands as messages.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { createApp, tally } from "./apps.js";
import { createSite } from "./site.js";
import { MemorySocket } from "./wire.js";

// The apps set a forbidden cookie on purpose, so its warning is left out of the results.
process.removeAllListeners("warning").on("warning", (warning) => {
  if (!warning.message.includes('"tracker" was removed')) console.error(warning);
});

const spec = JSON.parse(process.argv[2] as string);
// The raised limit lets hostile headers be longer than Node allows by default.
const server = createServer(
  { maxHeaderSize: 256 * 1024 },
  "site" in spec ? await createSite(spec) : createApp(spec),
);
server.keepAliveTimeout = 0;
const socket = new MemorySocket(server);

const commands = {
  /** Microseconds for each request. */
  async time(text: string, count: number): Promise<number> {
    const start = performance.now();
    await socket.repeat(text, count);
    return ((performance.now() - start) * 1000) / count;
  },
  async sample(text: string): Promise<typeof tally & { response: string }> {
    Object.assign(tally, { lines: 0, runs: 0 });
    const response = await socket.sample(text);
    return { response, ...tally };
  },
  /** The microseconds that this process has used, on all its threads and in the kernel. */
  async cpu(): Promise<number> {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  async listen(): Promise<number> {
    await once(server.listen(0, "127.0.0.1"), "listening");
    return (server.address() as AddressInfo).port;
  },
};

export type Commands = typeof commands;

process.on("message", async ([name, args]: [keyof Commands, [string, number]]) => {
  process.send?.(await commands[name](...args));
});
process.on("disconnect", () => process.exit());
