import type { IncomingMessage } from "node:http";
import { cookieName, trimBlanks } from "../../http/cookies.js";

/** Removes the cookies that fail `keep` from every view that Node has of the `Cookie` header. */
export function filterIncoming(req: IncomingMessage, keep: (name: string) => boolean): void {
  const header = req.headers.cookie;
  if (header === undefined) return;
  const dropped = new Set<string>();
  for (const pair of pairsOf(header)) {
    const name = cookieName(pair);
    if (!dropped.has(name) && !keep(name)) dropped.add(name);
  }
  if (dropped.size === 0) return;

  const without = (line: string): string =>
    pairsOf(line)
      .filter((pair) => !dropped.has(cookieName(pair)))
      .join("; ");
  req.headers.cookie = without(header);
  if (req.headers.cookie === "") delete req.headers.cookie;
  // The array must keep its length, since Node builds `headersDistinct` from it by a stored count.
  const raw = req.rawHeaders ?? [];
  for (let at = 0; at < raw.length; at += 2) {
    if (raw[at]?.toLowerCase() === "cookie") raw[at + 1] = without(raw[at + 1] as string);
  }
}

function pairsOf(header: string): string[] {
  return header.split(";").map(trimBlanks).filter(Boolean);
}
