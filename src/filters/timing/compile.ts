// Reads a format string once, into a function that prints a line. It is never run as code.

import { nearest } from "../../options/nearest.js";
import type { Print, Token } from "./tokens.js";

/** morgan's syntax: a colon, a name of two or more characters, and an optional `[argument]`. */
const TOKEN = /:([-\w]{2,})(?:\[([^\]]+)\])?/g;

export interface Format {
  readonly print: Print;
  /** The names of the tokens that it uses. */
  readonly names: readonly string[];
  /** Each token that is wrong, and what to write instead. */
  readonly problems: readonly (readonly [token: string, fix: string])[];
}

export function compile(format: string, tokens: Readonly<Record<string, Token>>): Format {
  const parts: { before: string; print: Print }[] = [];
  const names: string[] = [];
  const problems: [string, string][] = [];
  let copied = 0;
  for (const { 0: whole, 1: name = "", 2: argument, index } of format.matchAll(TOKEN)) {
    const token = Object.hasOwn(tokens, name) ? tokens[name] : undefined;
    const print = token?.(argument) ?? noSuchToken(name, Object.keys(tokens));
    if (typeof print === "string") problems.push([whole, print]);
    else parts.push({ before: format.slice(copied, index), print });
    names.push(name);
    copied = index + whole.length;
  }
  const rest = format.slice(copied);

  const print: Print = (record, req, res) => {
    let line = "";
    for (const part of parts) line += part.before + part.print(record, req, res);
    return line + rest;
  };
  return { print, names, problems };
}

function noSuchToken(name: string, known: readonly string[]): string {
  const guess = nearest(name, known);
  const hint = guess ? `Did you mean :${guess}? ` : "";
  return `No such token. ${hint}Add your own in the option "tokens". The tokens are :${known.join(", :")}.`;
}
