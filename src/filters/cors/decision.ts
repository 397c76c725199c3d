import type { IncomingMessage } from "node:http";
import { ask, observe } from "../../core/callbacks.js";
import type { Next } from "../../core/types.js";
import { debug, debugging } from "../../host/debug.js";
import { parseOrigin } from "../../http/origins.js";
import { show } from "../../options/text.js";
import type { CorsDenial, Policy } from "./policy.js";

/** Goes on with the value for `Access-Control-Allow-Origin`, or `undefined` if there is to be none. */
export function decideOrigin<Req extends IncomingMessage>(
  policy: Policy<Req>,
  req: Req,
  origin: string | undefined,
  proceed: (allowOrigin: string | undefined) => void,
  next: Next,
): void {
  const { origins, predicate } = policy;
  if (!origins) proceed("*");
  else if (origin === undefined || origins.has(origin)) proceed(origin);
  else if (!predicate || !parseOrigin(origin)) proceed(undefined);
  else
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
