import type { ServerResponse } from "node:http";
import type { Field } from "../fields.js";
import type { ResponseHeaders } from "../headers.js";
import { HeadStage } from "../stage.js";

/** The CORS headers of one response. */
export interface Grant {
  vary: string;
  fields: readonly Field[];
}

/** The headers that every allowed response has, preflight or not. */
export function originFields(allowOrigin: string, credentials: boolean): Field[] {
  const fields: Field[] = [["Access-Control-Allow-Origin", allowOrigin]];
  if (credentials) fields.push(["Access-Control-Allow-Credentials", "true"]);
  return fields;
}

const OURS =
  /^access-control-(?:allow-(?:origin|credentials|methods|headers)|expose-headers|max-age)$/;

/** Puts the grant on a response, in place of any CORS headers that it has. */
export function applyGrant(res: ServerResponse, headers: ResponseHeaders, grant: Grant): void {
  for (const name of res.getHeaderNames()) if (OURS.test(name)) headers.remove(name);
  for (const [name, value] of grant.fields) headers.set(name, value);
  if (grant.vary !== "") headers.vary(grant.vary);
}

/** Applies a grant as the response goes out. */
export class GrantStage extends HeadStage {
  readonly #grant: Grant;

  constructor(grant: Grant) {
    super();
    this.#grant = grant;
  }

  protected get source(): string {
    return "cors";
  }

  protected edit(): void {
    applyGrant(this.exchange.res, this.exchange.headers, this.#grant);
  }
}
