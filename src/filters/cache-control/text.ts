// Reads a policy that is given as the header's text, such as `"public, max-age=60"`.

import { type Directive, parseDirectives } from "../../cache-policy/parse.js";
import { show } from "../../diagnostics/show.js";
import { FilterConfigError } from "../../options/error.js";
import { listItems, unquote } from "../../options/lists.js";
import { nearest } from "../../options/nearest.js";
import { TOKEN } from "../../options/reader.js";
import { MAX_SECONDS, parseDuration } from "../../options/values.js";
import { DIRECTIVES, type DirectiveOptions, type Written } from "./directives.js";

/** The option for each directive, by its name with any `=`. */
const OPTIONS = new Map<string, string>(
  Object.entries(DIRECTIVES).map(([option, name]) => [name, option]),
);

/** Directives that some caches know, and that we only pass on. */
const PASSED_ON = ["must-understand", "durable", "post-check=", "pre-check="];
/** With a list of headers, these restrict only those headers (RFC 9111 5.2.2.4, 5.2.2.7). */
const QUALIFIED = ["no-cache=", "private="];

const KNOWN_NAMES = [...OPTIONS.keys(), ...PASSED_ON].map((name) => name.replace("=", ""));
const QUOTED_STRING = /^"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"$/;
const USE_DIRECTIVES = `Use directives from ${[...OPTIONS.keys()].join(", ")}, with seconds after each "=".`;

/** Returns the options that the text stands for. `option` names it in an error. */
export function readText(text: string, option: string): [DirectiveOptions, Written] {
  const options: Record<string, string | true> = {};
  const sent: string[] = [];
  const unknown: string[] = [];
  const problems: [item: string, fix: string][] = [];
  let [hasKnown, hasMore] = [false, false];

  for (const directive of directivesIn(text)) {
    const { name, value } = directive;
    const form = value === undefined ? name : `${name}=`;
    const key = OPTIONS.get(form);
    if (key) {
      const setting = value === undefined || asDuration(value);
      if ((options[key] ?? setting) !== setting)
        problems.push([directive.text, "It is there twice. Remove one."]);
      hasMore ||= Number(value) > MAX_SECONDS;
      options[key] = setting;
      sent.push(value === undefined ? name : form + (parseDuration(value) ?? value));
    } else {
      const isKnown = QUALIFIED.includes(form) || PASSED_ON.includes(form);
      const guess = isKnown ? undefined : nearest(name, KNOWN_NAMES);
      if (guess && guess !== name)
        problems.push([directive.text, `Did you mean ${guess}? ${USE_DIRECTIVES}`]);
      else if (guess || !isValid(directive)) problems.push([directive.text, USE_DIRECTIVES]);
      else if (!isKnown) unknown.push(name);
      hasMore = true;
      sent.push(directive.text);
    }
    hasKnown ||= key !== undefined || QUALIFIED.includes(form);
  }

  if (hasMore && !hasKnown && problems.length === 0) problems.push([text, USE_DIRECTIVES]);
  if (problems.length > 0) {
    throw new FilterConfigError(
      problems.map(([value, fix]) => ({ filter: "cacheControl", option, value, fix })),
    );
  }
  const warnings = unknown.map(
    (name) =>
      `${show(name)} is not a known directive. It is sent, but most caches will ignore it. Check its spelling, or remove it.`,
  );
  return [options, { value: sent.join(", "), hasMore, warnings }];
}

/**
 * People also paste the header's name, put quotes around each part, and separate parts with `;`.
 */
function directivesIn(text: string): Directive[] {
  const lines = listItems(unquote(text).replace(/^(?:cdn-)?cache-control:/i, ""), /[\r\n]/);
  const header = lines.join(",").replace(/("(?:[^"\\]|\\.)*")|;/g, (_all, quoted) => quoted ?? ",");
  return parseDirectives(header).flatMap((each) => parseDirectives(unquote(each.text)));
}

/** In a header, digits are always seconds. With a unit, they are not taken for milliseconds. */
function asDuration(value: string): string {
  return /^\d+$/.test(value) ? `${Math.min(Number(value), MAX_SECONDS)}s` : value;
}

function isValid({ name, value, text }: Directive): boolean {
  const rest = text.slice(name.length);
  if (value === undefined) return TOKEN.test(name) && rest === "";
  const argument = rest.replace(/^=/, "");
  return TOKEN.test(name) && (TOKEN.test(argument) || QUOTED_STRING.test(argument));
}
