import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { brotliDecompressSync, gunzipSync, inflateSync } from "node:zlib";

/** Starts a request. `head` gives the status, the header lines by name, and the body stream. */
export function open(
  { port, http2: isHttp2 = false },
  { method = "GET", path = "/", headers = {}, body = undefined, agent = false } = {},
) {
  const seen = { hints: [], trailers: {} };
  if (isHttp2) {
    const session = http2.connect(`http://127.0.0.1:${port}`).on("error", () => {});
    const { host, ...rest } = headers as Record<string, string>;
    const stream = session.request(
      {
        ":method": method,
        ":path": path,
        ...(host && { ":authority": host }),
        ...rest,
      },
      body === undefined ? undefined : { endStream: false },
    );
    stream.on("headers", (_hint, _flags, raw) => seen.hints.push(byName(raw)));
    stream.on("trailers", (_all, _flags, raw) => Object.assign(seen.trailers, byName(raw)));
    stream.on("error", () => {}).on("close", () => session.close());
    stream.end(body);
    const head = new Promise((resolve, reject) => {
      stream.on("response", (all, _flags, raw) =>
        resolve({ status: all[":status"], lines: byName(raw), stream }),
      );
      stream.on("close", () => reject(new Error("closed before the headers")));
    });
    head.catch(() => {});
    return { head, seen, leave: () => stream.close(http2.constants.NGHTTP2_CANCEL) };
  }

  const req = http.request({ host: "127.0.0.1", port, method, path, headers, agent });
  req.on("information", (hint) => seen.hints.push(byName(hint.rawHeaders)));
  req.on("error", () => {}).end(body);
  const head = once(req, "response").then(([res]) => {
    res
      .on("error", () => {})
      .on("end", () => Object.assign(seen.trailers, byName(res.rawTrailers)));
    return {
      status: res.statusCode,
      message: res.statusMessage,
      lines: byName(res.rawHeaders),
      stream: res,
    };
  });
  head.catch(() => {});
  return { head, seen, leave: () => req.destroy() };
}

/** A whole exchange. It rejects if the response is cut short. */
export async function send(server, request = {}) {
  const { head, seen } = open(server, request);
  const { stream, lines, ...status } = await head;
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  if (stream.rstCode) throw new Error(`stream reset with code ${stream.rstCode}`);
  const bytes = Buffer.concat(chunks);
  const headers = Object.fromEntries(
    Object.entries(lines).map(([name, all]) => [name, all.join(", ")]),
  );
  return {
    ...status,
    ...seen,
    lines,
    headers,
    cookies: lines["set-cookie"] ?? [],
    bytes,
    body: bytes.toString(),
  };
}

function byName(raw) {
  const lines = {};
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at].toLowerCase();
    if (name !== ":status") lines[name] = [...(lines[name] ?? []), raw[at + 1]];
  }
  return lines;
}

/** A response's body, with its content coding undone. */
export function decoded({ headers, bytes }) {
  const decode = { gzip: gunzipSync, br: brotliDecompressSync, deflate: inflateSync };
  return String(bytes.length > 0 ? (decode[headers["content-encoding"]]?.(bytes) ?? bytes) : "");
}
