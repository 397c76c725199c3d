import type { IncomingMessage } from "node:http";
import { forwardedHost, trustsProxy } from "../../host/express.js";
import { authorityOf } from "../../http/request.js";

const SERIALISED =
  /^([a-z][a-z0-9+.-]*):\/\/([a-z0-9_-]+(?:\.[a-z0-9_-]+)*\.?|\[[0-9a-f:.]+\])(?::(\d{1,5}))?$/;

/** A host name has at most 253 characters. The bound also caps the cost of a user's RegExp. */
const MAX_LENGTH = 320;

export interface Origin {
  readonly scheme: string;
  readonly host: string;
  /** `""` for the scheme's default. */
  readonly port: string;
}

/** The parts of an origin as browsers serialise it (RFC 6454 6.2), if the text is one. */
export function parseOrigin(text: string): Origin | undefined {
  const parts = text.length <= MAX_LENGTH ? SERIALISED.exec(text) : null;
  if (!parts) return undefined;
  const [, scheme = "", host = "", port = ""] = parts;
  return { scheme, host, port };
}

/**
 * Whether a request comes from a page on the server's own origin. `Sec-Fetch-Site` is believed
 * first, since a proxy may have rewritten `Host`, and a form on the same origin may send
 * `Origin: null`.
 */
export function isSameOrigin(req: IncomingMessage, origin: string): boolean {
  const site = req.headers["sec-fetch-site"];
  if (site !== undefined) return site === "same-origin" || site === "none";
  const parts = parseOrigin(origin);
  if (parts?.scheme !== "http" && parts?.scheme !== "https") return false;
  const port = parts.port || (parts.scheme === "https" ? "443" : "80");
  const isOwn = (host: string | undefined): boolean =>
    host === `${parts.host}:${port}` || (parts.port === "" && host === parts.host);
  return isOwn(authorityOf(req)) || (trustsProxy(req) === true && isOwn(forwardedHost(req)));
}
