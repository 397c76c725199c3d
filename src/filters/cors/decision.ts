import type { IncomingMessage } from "node:http";
import { ask, observe } from "../../core/callbacks.js";
import type { Next } from "../../core/types.js";
import { debug, debugging } from "../../diagnostics/debug.js";
import { show } from "../../diagnostics/show.js";
import { parseOrigin } from "../../http/origins.js";
import type { CorsDenial, Policy } from "./policy.js";

/** The value for `Access-Control-Allow-Origin` by the policy's list, or `undefined` for none. */
export function listedOrigin<Req>(
  { origins }: Policy<Req>,
  origin: string | undefined,
): string | undefined {
  if (!origins) return "*";
  return origin !== undefined && origins.has(origin) ? origin : undefined;
}

/** Goes on with that value, asking the policy's function if it has one. */
export function decideOrigin<Req extends IncomingMessage>(
  policy: Policy<Req>,
  req: Req,
  origin: string | undefined,
  proceed: (allowOrigin: string | undefined) => void,
  next: Next,
): void {
  const { predicate } = policy;
  if (!predicate || origin === undefined || !parseOrigin(origin)) {
    proceed(listedOrigin(policy, origin));
    return;
  }
  ask(
    () => predicate(origin, req),
    (yes) => proceed(yes === true ? origin : undefined),
    next,
  );
}

export interface Refusal {
  readonly reason: CorsDenial<unknown>["reason"];
  readonly message: string;
}

export function originRefusal(origin: string): Refusal {
  const message = `The origin ${show(origin)} is not allowed by the CORS option "origin".`;
  return { reason: "origin", message };
}

/** Tells `onDenied` and the debug log. The near miss is for them alone: a client has no business knowing the list. */
export function announce<Req extends IncomingMessage>(
  policy: Policy<Req>,
  req: Req,
  origin: string,
  refusal: Refusal,
): void {
  if (!policy.onDenied && !debugging) return;
  const { reason } = refusal;
  const hint = reason === "origin" ? policy.origins?.nearMiss(origin) : undefined;
  const message = hint ? `${refusal.message} ${hint}` : refusal.message;
  if (debugging) debug(req, policy.name, message);
  if (policy.onDenied)
    observe(`${policy.name}: onDenied`, policy.onDenied, { reason, origin, message, req });
}
