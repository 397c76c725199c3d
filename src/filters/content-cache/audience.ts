// Which requests may share an entry of a cache that has no `validators`.

import type { IncomingMessage } from "node:http";
import { andThen } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";
import { debug, debugging, type Warn } from "../../diagnostics/report.js";
import { memo } from "../../http/memo.js";
import type { Audience } from "./options.js";

/** The group that shares an entry. Visitors are the requests without credentials. */
export type Readers = "visitors" | "everyone" | { readonly id: unknown };

/**
 * Returns a function that finds the group of a request. Its result is `undefined` for a request
 * that must neither read nor fill the cache.
 */
export function audienceReader(
  audience: Audience<IncomingMessage> | undefined,
  warn: Warn,
): (req: IncomingMessage) => MaybePromise<Readers | undefined> {
  let shouldWarn = audience === undefined;

  function asVisitor(req: IncomingMessage): Readers | undefined {
    const header = credentialIn(req);
    if (header === undefined) return "visitors";
    if (debugging) debug(req, "contentCache", `not consulted: the request has ${header}`);
    if (shouldWarn) {
      shouldWarn = false;
      warn(
        `a request with ${header} was not cached, since its response may be personal. ${FIX}`,
        req,
      );
    }
    return undefined;
  }

  if (audience === undefined) return asVisitor;
  if (audience === "everyone") return () => audience;
  return (req) => andThen(audience(req), (id) => groupOf(id) ?? asVisitor(req));
}

const FIX =
  'Set audience to "everyone" if it is the same for all users, to (req) => req.user?.id to cache it for each user, or to () => null to cache only for visitors.';

function groupOf(id: unknown): Readers | undefined {
  // `""` and `false` come from `user?.id ?? ""` and `isLoggedIn && user.id`. They name nobody.
  if (id === undefined || id === null || id === "" || id === false) return undefined;
  if (typeof id === "bigint") return { id: String(id) };
  if (typeof id === "string" || Number.isFinite(id) || isListOfNames(id)) return { id };
  // Only the type is named, since the value may be a user's data.
  const kind = typeof id === "number" ? id : `a value of type ${typeof id}`;
  throw new TypeError(
    `contentCache: audience returned ${kind}. Return a string or a number, such as String(user.id), or undefined for a visitor.`,
  );
}

/** The types of `req.headers` and `req.params` allow an array. */
function isListOfNames(id: unknown): boolean {
  return Array.isArray(id) && id.length > 0 && id.every((each) => each && typeof each === "string");
}

/** This is a guess from a header's name. A wrong "yes" costs only a hit. */
const CREDENTIAL =
  /cookie|auth|token|key|secret|session|credential|passw|jwt|bearer|signature|hmac|oidc|saml|principal|identity|cert|email|login|user|(?:^|[-_])(?:uid|sid|pwd|pass|otp)(?:$|[-_])/i;

/** Browsers send these with ordinary requests. */
const HARMLESS = /^(?::authority|user-agent|sec-fetch-user)$/i;

const isCredential = memo((name: string) => CREDENTIAL.test(name) && !HARMLESS.test(name));

function credentialIn({ headers, rawHeaders = [] }: IncomingMessage): string | undefined {
  // Middleware may have added a header, or deleted one after it logged the user in.
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (isCredential(rawHeaders[at] as string)) return rawHeaders[at];
  }
  for (const name in headers) if (isCredential(name)) return name;
  return undefined;
}
