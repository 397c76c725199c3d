import type { IncomingMessage } from "node:http";
import { ask, observe } from "../../core/callbacks.js";
import type { Next } from "../../core/types.js";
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

/** Tells `onDenied`. The near miss is for it alone: a client has no business knowing the list. */
export function announce<Req>(
  policy: Policy<Req>,
  req: Req,
  origin: string,
  refusal: Refusal,
): void {
  if (!policy.onDenied) return;
  const { reason } = refusal;
  const hint = reason === "origin" ? policy.origins?.nearMiss(origin) : undefined;
  const message = hint ? `${refusal.message} ${hint}` : refusal.message;
  observe(`${policy.name}: onDenied`, policy.onDenied, { reason, origin, message, req });
}
