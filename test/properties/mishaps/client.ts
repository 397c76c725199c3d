// A client that may stall or leave.

import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { decoded } from "../../support/client.js";

export const CLIENTS = [
  ...[
    "steady",
    "steady",
    "steady",
    "stalls before the upload",
    "stalls in the upload",
    "stalls in the download",
  ],
  ...["leaves in the upload", "leaves after the upload", "leaves in the download"],
];

/** One connection. `ask` gives `{ status, body }`, or a status of "left", "broken" or "hung". */
export function connectTo({ port, http2: isHttp2 }) {
  const session = isHttp2 && http2.connect(`http://127.0.0.1:${port}`).on("error", () => {});
  const agent = new http.Agent({ keepAlive: true });

  function start(method, headers, hasBody) {
    if (session) {
      const head = {
        ...headers,
        ":method": method,
        ":authority": "example.com",
        host: "example.com",
      };
      const out = session.request(head, { endStream: !hasBody });
      const answer = new Promise((resolve, reject) => {
        out.on("response", (all) => resolve({ status: all[":status"], headers: all, stream: out }));
        out.on("close", reject);
        // While an upload is unsent, Node says nothing of a stream that the server has closed.
        const watch = setInterval(() => out.closed && reject(), 20);
        for (const event of ["response", "close"]) out.on(event, () => clearInterval(watch));
      });
      return { out, answer, leave: () => out.close(http2.constants.NGHTTP2_CANCEL) };
    }
    const target = { host: "127.0.0.1", port, agent, method };
    const out = http.request({ ...target, headers: { ...headers, host: "example.com" } });
    const answer = once(out, "response").then(([stream]) => ({
      status: stream.statusCode,
      headers: stream.headers,
      stream: stream.on("error", () => {}),
    }));
    return { out, answer, leave: () => out.destroy() };
  }

  async function exchange({ method = "GET", headers = {}, body = undefined, client = "steady" }) {
    const { out, answer, leave } = start(method, headers, body !== undefined);
    out.on("error", () => {});
    answer.catch(() => {});
    const leaving = async () => sleep(4).then(() => leave() && undefined);
    if (body && client === "stalls before the upload") {
      out.flushHeaders?.();
      sleep(12).then(() => out.destroyed || out.end(body));
    } else if (body && /in the upload/.test(client)) {
      out.write(body.subarray(0, body.length / 2));
      if (client.endsWith("once answered"))
        await Promise.race([answer.then(({ stream }) => once(stream.resume(), "end")), sleep(50)]);
      if (client.startsWith("leaves")) return leaving();
      sleep(12).then(() => out.destroyed || out.end(body.subarray(body.length / 2)));
    } else {
      if (body) out.write(body);
      out.end();
      if (/leaves.*upload/.test(client)) return leaving();
    }
    const { status, headers: received, stream } = await answer;
    if (client === "leaves in the download") return void leave();
    const chunks = [];
    await new Promise((resolve, reject) => {
      stream.on("data", (chunk) => chunks.push(chunk)).on("end", resolve);
      stream.on("error", reject).on("close", reject);
      if (client === "stalls in the download")
        sleep(12, stream.pause()).then(() => stream.resume());
    });
    return { status, body: decoded({ headers: received, bytes: Buffer.concat(chunks) }) };
  }

  return {
    async ask(request, patience) {
      const clock = new AbortController();
      const hung = sleep(patience, { status: "hung" }, clock).catch(() => {});
      const outcome = exchange(request).then(
        (response) => response ?? { status: "left" },
        () => ({ status: "broken" }),
      );
      return Promise.race([outcome, hung]).finally(() => clock.abort());
    },
    close: () => (session || agent).destroy(),
  };
}
