// A client that may stall or leave.

import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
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
export function connectTo({ port, http2: isHttp2 }, quiet) {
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

  async function exchange(
    { out, answer, leave },
    { body = undefined, client = "steady", timeToLeave = undefined },
  ) {
    out.on("error", () => {});
    answer.catch(() => {});
    const leaving = async () => void leave(await timeToLeave());
    const sendLater = (rest) => quiet.next().then(() => out.destroyed || out.end(rest));
    if (body && client === "stalls before the upload") {
      out.flushHeaders?.();
      sendLater(body);
    } else if (body && /in the upload/.test(client)) {
      out.write(body.subarray(0, body.length / 2));
      if (client.endsWith("once answered")) {
        answer.then(
          ({ stream }) => stream.resume(),
          () => {},
        );
        await quiet.next();
      }
      if (client.startsWith("leaves")) return leaving();
      sendLater(body.subarray(body.length / 2));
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
        quiet.next(stream.pause()).then(() => stream.resume());
    });
    return { status, body: decoded({ headers: received, bytes: Buffer.concat(chunks) }) };
  }

  return {
    async ask({ method = "GET", headers = {}, ...request }) {
      const started = start(method, headers, request.body !== undefined);
      const outcome = exchange(started, request).then(
        (response) => response ?? { status: "left" },
        () => ({ status: "broken" }),
      );
      // While an upload is unsent, Node emits nothing for a stream that the server has closed.
      const isReset = () => isHttp2 && started.out.closed;
      return (await quiet.unlessStuck(outcome)) ?? { status: isReset() ? "broken" : "hung" };
    },
    close: () => (session || agent).destroy(),
  };
}
