import { warn } from "../diagnostics/report.js";
import { parseDuration } from "./duration.js";
import { type ConfigProblem, FilterConfigError } from "./error.js";
import { hasListSyntax, listItems, unquote, WORDS } from "./lists.js";
import { parseSize } from "./size.js";

/** RFC 9110 5.6.2: the grammar of methods and header names. */
export const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;

/** Valid as a name, but more likely an unset variable, a switch or a comment in an env file. */
export const UNLIKELY_NAME = /^(?:true|false|null|undefined)$|^#/i;

/** Throws if a factory was mounted without being called, and so was given a request. */
export function refuseRequest(filter: string, given: unknown): void {
  if (typeof given !== "object" || given === null) return;
  if (!("httpVersion" in given || ("headers" in given && "method" in given))) return;
  const fix = `Call the factory: app.use(${filter}(...)).`;
  throw new FilterConfigError([{ filter, option: "options", value: "a request", fix }]);
}

/**
 * Reads one options object and collects its problems. Each method gives `undefined` for a key that
 * is absent or wrong, so the caller goes on with its default until `finish` throws.
 */
export class OptionReader<Options extends object> {
  readonly #filter: string;
  readonly #path: string;
  readonly #problems: ConfigProblem[];
  readonly #doubts: string[] = [];
  readonly #values: Partial<Options> = {};

  constructor(
    filter: string,
    options: Options | undefined,
    keys: readonly (keyof Options & string)[],
    parent?: { path: string; problems: ConfigProblem[] },
  ) {
    this.#filter = filter;
    this.#path = parent ? `${parent.path}.` : "";
    this.#problems = parent?.problems ?? [];
    if (options === undefined) return;

    const known = (): string => `The options are ${keys.join(", ")}.`;
    if (typeof options !== "object" || options === null || Symbol.iterator in options) {
      const option = parent?.path ?? "options";
      this.#problems.push({ filter, option, value: options, fix: `Pass an object. ${known()}` });
      return;
    }
    refuseRequest(filter, options);
    this.#values = options;
    for (const [key, value] of Object.entries(options)) {
      if ((keys as readonly string[]).includes(key)) continue;
      const guess = nearest(key, keys);
      this.problem(
        key,
        `No such option. ${guess ? `Did you mean "${guess}"? ` : ""}${known()}`,
        value,
      );
    }
  }

  raw<Key extends keyof Options>(key: Key): Options[Key] | undefined {
    return this.#values[key];
  }

  /** Records a problem with an option, or with the `item` of it that is at fault. */
  problem(key: string, fix: string, ...item: [unknown?]): undefined {
    const value = item.length > 0 ? item[0] : this.#values[key as keyof Options];
    this.#problems.push({ filter: this.#filter, option: this.#path + key, value, fix });
  }

  /** For a list that is blank text, as from an empty variable. `effect` says what follows. */
  warnIfBlank(key: keyof Options & string, effect: string): void {
    const value = this.#scalar(key);
    if (typeof value !== "string" || !/^[\s,]*$/.test(value)) return;
    this.#doubts.push(`${key} is blank, so ${effect}. If you mean that, write [].`);
  }

  /** The option, less any quotes around it, if it passes `test`. Otherwise a problem. */
  check<Key extends keyof Options & string>(
    key: Key,
    test: (value: unknown) => boolean,
    fix: string,
  ): Options[Key] | undefined {
    const value = this.#scalar(key);
    return value === undefined || test(value) ? value : this.problem(key, fix);
  }

  boolean(key: keyof Options & string): boolean | undefined {
    const value: unknown = this.#switch(key);
    return value === undefined || typeof value === "boolean"
      ? value
      : this.problem(key, "Use true or false.");
  }

  /**
   * An option that takes a boolean or something else, such as a list of names. A word like "yes" or
   * "off" is refused: it is surely meant as a boolean, and would be read as a name.
   */
  switchOr<Key extends keyof Options & string>(key: Key): Options[Key] | boolean | undefined {
    const value = this.#switch(key);
    const vague = typeof value === "string" && /^(?:yes|no|on|off|0|1)$/i.test(value);
    return vague ? this.problem(key, "For a switch, use true, false, or those words.") : value;
  }

  callback<Key extends keyof Options & string>(key: Key): Options[Key] | undefined {
    return this.check(key, (value) => typeof value === "function", "Pass a function.");
  }

  /** One of `choices`, in any letter case. */
  choice<Choice extends string>(
    key: keyof Options & string,
    choices: readonly Choice[],
  ): Choice | undefined {
    const value = this.#scalar(key);
    if (value === undefined) return undefined;
    const typed = typeof value === "string" ? value.toLowerCase() : undefined;
    const found = choices.find((choice) => choice.toLowerCase() === typed);
    return found ?? this.problem(key, `Use one of ${choices.join(", ")}.`);
  }

  integer(key: keyof Options & string, min: number, max: number): number | undefined {
    const value = this.#scalar(key);
    return value === undefined ? undefined : this.#integer(key, value, min, max);
  }

  size(key: keyof Options & string, min: number): number | undefined {
    const value = this.#scalar(key);
    if (value === undefined) return undefined;
    const bytes = typeof value === "string" ? (parseSize(value) ?? wholeNumber(value)) : value;
    if (Number.isSafeInteger(bytes) && (bytes as number) >= min) return bytes as number;
    return this.problem(
      key,
      `Use a whole number of bytes, ${min} or more, or text such as "64kb".`,
    );
  }

  integers(key: keyof Options & string, min: number, max: number): number[] | undefined {
    return this.list(key)?.flatMap((item) => this.#integer(key, item, min, max) ?? []);
  }

  duration(key: keyof Options & string): number | undefined {
    const value = this.#scalar(key);
    if (value === undefined) return undefined;
    const fix = 'Use whole seconds (not milliseconds), or text such as "30s", "5m", "1h" or "7d".';
    return parseDuration(value) ?? this.problem(key, fix);
  }

  /** A list of items that hold no spaces. */
  list(key: keyof Options & string): unknown[] | undefined {
    const value = this.#values[key];
    return value === undefined ? undefined : listItems(value, WORDS);
  }

  /** A list of methods or header names. */
  tokens(key: keyof Options & string, example: string): string[] | undefined {
    const fix = `List names such as "${example}", separated by commas.`;
    const names = this.list(key)?.filter(
      (item): item is string =>
        (typeof item === "string" && TOKEN.test(item) && !hasListSyntax(item)) ||
        Boolean(this.problem(key, fix, item)),
    );
    const odd = names?.find((name) => UNLIKELY_NAME.test(name));
    if (odd) this.#doubts.push(`${key} has "${odd}", which is read as a name. ${fix}`);
    return names;
  }

  /** A reader for an option that is itself an object. Its problems are reported with these. */
  nested<Inner extends object>(
    key: keyof Options & string,
    keys: readonly (keyof Inner & string)[],
    options = this.#values[key] as Inner | undefined,
  ): OptionReader<Inner> {
    return new OptionReader(this.#filter, options, keys, { path: key, problems: this.#problems });
  }

  /** Throws if anything was wrong. Options that are read for each request pass a `warnOnce`. */
  finish(warnOf = (doubt: string): void => warn(this.#filter, doubt)): void {
    if (this.#problems.length > 0) throw new FilterConfigError(this.#problems);
    for (const doubt of this.#doubts) warnOf(doubt);
  }

  get ok(): boolean {
    return this.#problems.length === 0;
  }

  #scalar<Key extends keyof Options>(key: Key): Options[Key] | undefined {
    const value = this.#values[key];
    return typeof value === "string" ? (unquote(value) as Options[Key]) : value;
  }

  #switch<Key extends keyof Options>(key: Key): Options[Key] | boolean | undefined {
    const value = this.#scalar(key);
    const isWord = typeof value === "string" && /^(?:true|false)$/i.test(value);
    return isWord ? value.toLowerCase() === "true" : value;
  }

  #integer(key: string, value: unknown, min: number, max: number): number | undefined {
    const number = typeof value === "string" ? wholeNumber(value) : value;
    if (typeof number === "number" && Number.isInteger(number) && number >= min && number <= max) {
      return number;
    }
    return this.problem(key, `Use a whole number from ${min} to ${max}.`, value);
  }
}

function wholeNumber(text: string): number | undefined {
  return /^\d+$/.test(text) ? Number(text) : undefined;
}

/**
 * The candidate that `name` is a misspelling of. A name that is further off may mean the opposite,
 * as `noCredentials` or `requireIfMatch` does, so it gets no suggestion.
 */
function nearest(name: string, candidates: readonly string[]): string | undefined {
  const typed = name.toLowerCase().replace(/[-_\s]/g, "");
  const editsTo = (candidate: string): number => editDistance(typed, candidate.toLowerCase());
  return candidates
    .filter((candidate) => candidate[0] === typed[0] && editsTo(candidate) <= 2)
    .sort((a, b) => editsTo(a) - editsTo(b))[0];
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const swap = (row[j] as number) + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(swap, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[to.length] as number;
}
