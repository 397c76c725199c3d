// The one parser for `Cache-Control`, and for the CDN headers that share its grammar:
//
//     cache-directive = token [ "=" ( token / quoted-string ) ]    (RFC 9111 5.2)

import { memo } from "../http/memo.js";

export interface Directive {
  /** In lower case. */
  readonly name: string;
  /** What follows the `=`, without its quotes. */
  readonly value: string | undefined;
  /** All of it, as it was written. */
  readonly text: string;
}

/**
 * Outside quotes, a comma ends a directive. So does a space, in case the comma is missing, unless
 * it is next to the `=`.
 */
const DIRECTIVE = /(?:\s{0,8}=\s{0,8}|"(?:[^"\\]|\\.)*"?|[^\s,"])+/g;

/** In `Surrogate-Control`, a `;` and the name of one proxy may follow the name or the value. */
const PARTS = /^([^\s=;]*)(?:\s*=\s*(?:"(.*)"$|(.*)))?/s;

/** It never fails. Text that is not valid becomes a directive whose name we do not know. */
export const parseDirectives: (header: string) => readonly Directive[] = memo((header: string) =>
  (header.match(DIRECTIVE) ?? []).map((match) => {
    const text = match.trim();
    const [, name = "", quoted, bare] = PARTS.exec(text) ?? [];
    return { name: name.toLowerCase(), value: quoted ?? bare, text };
  }),
);

export function formatDirectives(directives: readonly Directive[]): string {
  return directives.map(({ text }) => text).join(", ");
}
