import { warn } from "../diagnostics/report.js";
import { type ConfigProblem, FilterConfigError } from "./error.js";
import { hasListSyntax, listItems, unquote, WORDS } from "./lists.js";
import { nearest } from "./nearest.js";
import {
  looksLikeMilliseconds,
  parseBoolean,
  parseDuration,
  parseInteger,
  parseSize,
} from "./values.js";

/** RFC 9110 5.6.2: the grammar of methods and header names. */
export const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;

/** Valid as a name, but more likely an unset variable, a switch or a comment in an env file. */
export const UNLIKELY_NAME = /^(?:true|false|null|undefined)$|^#/i;

/** Throws if a factory was mounted without being called, and so was given a request. */
export function refuseRequest(filter: string, value: unknown): void {
  if (typeof value !== "object" || value === null) return;
  if (!("httpVersion" in value || ("headers" in value && "method" in value))) return;
  const fix = `Call the factory: app.use(${filter}(...)).`;
  throw new FilterConfigError([{ filter, option: "options", value: "a request", fix }]);
}

type KeyOf<Options> = keyof Options & string;

/**
 * Reads one options object and collects its problems. Each method returns `undefined` for an option
 * that is absent or wrong, so the caller goes on with its default until `finish` throws. The caller
 * must read every option that it has: any other key counts as a mistake.
 */
export class OptionReader<Options extends object> {
  readonly #filter: string;
  readonly #options: Options | undefined;
  /** The option whose value these options are, if they are nested. */
  readonly #parent: string | undefined;
  readonly #known = new Set<string>();
  readonly #hints = new Map<string, string>();
  readonly #problems: ConfigProblem[] = [];
  readonly #warnings: string[] = [];

  constructor(filter: string, options?: Options, parent?: string) {
    refuseRequest(filter, options);
    this.#filter = filter;
    this.#options = options;
    this.#parent = parent;
  }

  raw<Key extends KeyOf<Options>>(key: Key): Options[Key] | undefined {
    this.#known.add(key);
    return isPlainObject(this.#options) ? this.#options[key] : undefined;
  }

  /** Records a problem with an option, or with the `item` of it that is at fault. */
  problem(key: string, fix: string, ...item: [unknown?]): undefined {
    const value = item.length > 0 ? item[0] : this.raw(key as KeyOf<Options>);
    this.#problems.push(this.#problemWith(key, value, fix));
  }

  /** For an option that people guess, and that we do not have. `fix` says what to write instead. */
  explainUnknown(key: string, fix: string): void {
    this.#hints.set(key, fix);
  }

  /** Records a warning about a value that is valid, but probably not what was meant. */
  warn(message: string): void {
    this.#warnings.push(message);
  }

  /** For a list that is blank text, as from an empty variable. `effect` says what follows. */
  warnIfBlank(key: KeyOf<Options>, effect: string): void {
    const value = this.#unquoted(key);
    if (typeof value !== "string" || !/^[\s,]*$/.test(value)) return;
    this.warn(`${key} is blank, so ${effect}. If you mean that, write [].`);
  }

  /** What `parse` makes of the option. If that is `undefined`, the option is a problem. */
  parse<Value>(
    key: KeyOf<Options>,
    parse: (value: unknown) => Value | undefined,
    fix: string,
  ): Value | undefined {
    const value = this.#unquoted(key);
    return value === undefined ? undefined : (parse(value) ?? this.problem(key, fix));
  }

  /** The option, if it passes `test`. Otherwise it is a problem. */
  check<Key extends KeyOf<Options>>(
    key: Key,
    test: (value: unknown) => boolean,
    fix: string,
  ): Options[Key] | undefined {
    return this.parse(key, (value) => (test(value) ? (value as Options[Key]) : undefined), fix);
  }

  boolean(key: KeyOf<Options>): boolean | undefined {
    return this.parse(key, parseBoolean, "Use true or false.");
  }

  /**
   * An option that takes a boolean or something else, such as a list of names. A word like "yes" or
   * "off" is refused: it is surely meant as a boolean, and would be read as a name.
   */
  switchOr<Key extends KeyOf<Options>>(key: Key): Options[Key] | boolean | undefined {
    const value = this.#unquoted(key);
    const vague = typeof value === "string" && /^(?:yes|no|on|off|0|1)$/i.test(value);
    if (vague) return this.problem(key, "For a switch, use true, false, or those words.");
    return parseBoolean(value) ?? value;
  }

  callback<Key extends KeyOf<Options>>(key: Key): Options[Key] | undefined {
    return this.check(key, (value) => typeof value === "function", "Pass a function.");
  }

  /** One of `choices`, in any letter case. */
  choice<Word extends string>(
    key: KeyOf<Options>,
    choices: readonly Word[],
    fix = `Use one of ${choices.join(", ")}.`,
  ): Word | undefined {
    const find = (value: unknown): Word | undefined =>
      choices.find(
        (each) => typeof value === "string" && each.toLowerCase() === value.toLowerCase(),
      );
    return this.parse(key, find, fix);
  }

  integer(key: KeyOf<Options>, min: number, max: number): number | undefined {
    const fix = `Use a whole number from ${min} to ${max}.`;
    return this.parse(key, (value) => parseInteger(value, min, max), fix);
  }

  size(key: KeyOf<Options>, min: number): number | undefined {
    const bytes = (value: unknown): number | undefined =>
      parseInteger((typeof value === "string" ? parseSize(value) : value) ?? value, min, Infinity);
    const fix = `Use a whole number of bytes, ${min} or more, or text such as "64kb".`;
    return this.parse(key, bytes, fix);
  }

  duration(key: KeyOf<Options>): number | undefined {
    const fix = 'Use whole seconds (not milliseconds), or text such as "30s", "5m", "1h" or "7d".';
    const seconds = this.parse(key, parseDuration, fix);
    const hasUnit = /[a-z]/i.test(String(this.raw(key)));
    if (seconds && !hasUnit && looksLikeMilliseconds(seconds)) {
      const name = this.#parent ? `${this.#parent}.${key}` : key;
      this.warn(
        `${name} is ${seconds}, which is read as seconds but looks like milliseconds. Write it with a unit: "${seconds / 1000}s", or "${seconds}s" if you mean that.`,
      );
    }
    return seconds;
  }

  /** A list of items that hold no spaces. An item that `parse` cannot read is a problem. */
  list<Item>(
    key: KeyOf<Options>,
    parse: (item: unknown) => Item | undefined,
    fix: string,
  ): Item[] | undefined {
    const value = this.raw(key);
    if (value === undefined) return undefined;
    return listItems(value, WORDS).flatMap(
      (item) => parse(item) ?? this.problem(key, fix, item) ?? [],
    );
  }

  /** A list of methods or header names. */
  tokens(key: KeyOf<Options>, example: string): string[] | undefined {
    const fix = `List names such as "${example}", separated by commas.`;
    const names = this.list(key, parseToken, fix);
    const odd = names?.find((name) => UNLIKELY_NAME.test(name));
    if (odd) this.warn(`${key} has "${odd}", which is read as a name. ${fix}`);
    const pattern = names?.find((name) => name !== "*" && name.includes("*"));
    if (pattern)
      this.warn(
        `${key} has "${pattern}", but a * inside a name matches nothing. List each name in full.`,
      );
    return names;
  }

  /**
   * Has `readAll` read an option that is itself an object. Its problems are reported with these.
   */
  nested<Inner extends object, Result>(
    key: KeyOf<Options>,
    readAll: (read: OptionReader<Inner>) => Result,
    options = this.raw(key) as Inner | undefined,
  ): Result {
    const inner = new OptionReader(this.#filter, options, key);
    const result = readAll(inner);
    this.#problems.push(...inner.#allProblems());
    this.#warnings.push(...inner.#warnings);
    return result;
  }

  /** Whether no problem has been found in one option so far, or in any that is nested in it. */
  isValid(key: KeyOf<Options>): boolean {
    return !this.#problems.some(({ option }) => option.split(".")[0] === key);
  }

  /** Whether nothing is wrong. Ask only after every option has been read. */
  get ok(): boolean {
    return this.#allProblems().length === 0;
  }

  /** Throws if anything was wrong. Options that are read for each request pass a `warnOnce`. */
  finish(warnOf = (message: string): void => warn(this.#filter, message)): void {
    if (!this.ok) throw new FilterConfigError(this.#allProblems());
    for (const message of this.#warnings) warnOf(message);
  }

  #unquoted<Key extends KeyOf<Options>>(key: Key): Options[Key] | undefined {
    const value = this.raw(key);
    return typeof value === "string" ? (unquote(value) as Options[Key]) : value;
  }

  #problemWith(key: string, value: unknown, fix: string): ConfigProblem {
    const option = this.#parent ? `${this.#parent}.${key}` : key;
    return { filter: this.#filter, option, value, fix };
  }

  #allProblems(): ConfigProblem[] {
    const value = this.#options === undefined ? {} : this.#options;
    const known = (): string => `The options are ${[...this.#known].join(", ")}.`;
    if (!isPlainObject(value)) {
      const [filter, option] = [this.#filter, this.#parent ?? "options"];
      return [{ filter, option, value, fix: `Pass an object. ${known()}` }, ...this.#problems];
    }
    const unknown = Object.entries(value).filter(([key]) => !this.#known.has(key));
    const problems = unknown.map(([key, value]) => {
      const guess = nearest(key, [...this.#known]);
      const hint = guess ? `Did you mean "${guess}"? ` : "";
      const fix = this.#hints.get(key) ?? hint + known();
      return this.#problemWith(key, value, `No such option. ${fix}`);
    });
    return [...problems, ...this.#problems];
  }
}

function isPlainObject(value: unknown): value is object {
  return typeof value === "object" && value !== null && !(Symbol.iterator in value);
}

function parseToken(item: unknown): string | undefined {
  return typeof item === "string" && TOKEN.test(item) && !hasListSyntax(item) ? item : undefined;
}
