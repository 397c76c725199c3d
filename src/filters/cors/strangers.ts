// Entries of `origin` that let in more than they seem to, as /example\.com$/ does evilexample.com.

import { createRequire } from "node:module";
import { andThen } from "../../core/callbacks.js";
import { report, warn } from "../../diagnostics/report.js";
import type { OriginList } from "./origin-list.js";

type SuffixList = typeof import("tldts");

/** Hosting domains such as vercel.app count as public suffixes too. */
const WITH_HOSTING = { allowPrivateDomains: true };
/** A function of options may give the same entries for every request. */
const checked = new Set<string>();
const MAX_REMEMBERED = 1000;

/** Warns, once for each, of the entries that would let a stranger's site act as a user. */
export function warnOfStrangers(filter: string, { wildcards, regExps }: OriginList): void {
  for (const [pattern, base] of wildcards) {
    if (base !== "localhost" && isNew(pattern)) warnIfPublicSuffix(filter, pattern, base);
  }
  for (const pattern of regExps) if (isNew(String(pattern))) warnOfLookalike(filter, pattern);
}

function isNew(entry: string): boolean {
  if (checked.has(entry)) return false;
  if (checked.size >= MAX_REMEMBERED) checked.clear();
  checked.add(entry);
  return true;
}

function warnIfPublicSuffix(filter: string, pattern: string, base: string): void {
  andThen(loadList(), (list) => {
    const suffix = list?.getPublicSuffix(`anyone.${base}`, WITH_HOSTING);
    if (!suffix || suffix.length < base.replace(/\.$/, "").length) return;
    const message = `anyone can get a name under ${base}, so with credentials "${pattern}" lets strangers act as your users. List your own origins.`;
    warn(filter, message);
  });
}

function warnOfLookalike(filter: string, pattern: RegExp): void {
  const lookalikes = lookalikesOf(pattern);
  if (lookalikes.length === 0) return;
  andThen(loadList(), (list) => {
    // Another name under the app's own domain is no stranger's.
    const domainOf = (host: string): unknown => list?.getDomain(host, WITH_HOSTING);
    const found = lookalikes.find(
      ({ host, meant }) => domainOf(meant) && domainOf(host) !== domainOf(meant),
    );
    if (!found) return;
    const message = `${pattern} also matches ${found.origin}, which with credentials could act as your users. Anchor its start and escape its dots, as in ${found.safe}`;
    warn(filter, message);
  });
}

/**
 * The list is large, so only a policy that needs it loads it. "imports" in package.json maps
 * `#tldts` to the build's copy. In a user's bundle, only `import` finds it.
 */
function loadList(): SuffixList | Promise<SuffixList | undefined> {
  try {
    return createRequire(import.meta.url)("#tldts");
  } catch {
    return import("tldts").catch(
      (error) =>
        void report("The public suffix list", error, undefined, "Let your bundler include it."),
    );
  }
}

/** Stands for text that the RegExp leaves open. */
const ANY = "*";
const MAX_SAMPLES = 64;

interface Lookalike {
  /** A host that the RegExp is written for. */
  readonly meant: string;
  /** A host, one slip away from that, which it also matches. */
  readonly host: string;
  readonly origin: string;
  /** A RegExp for the meant host that has no such slip. */
  readonly safe: string;
}

/** The hosts that match only for want of an anchor, or of a backslash before a dot. */
function lookalikesOf(pattern: RegExp): Lookalike[] {
  return samplesOf(pattern.source).flatMap((sample) => {
    const [, scheme, name = "", port = ""] = /^(?:(.*):\/\/)?([^:]*)(:.*)?$/.exec(sample) ?? [];
    const meant = name.slice(name.lastIndexOf(ANY) + 1).replace(/^\W+/, "");
    const subdomains = scheme && name === meant ? "" : String.raw`(?:[\w-]+\.)*`;
    const ports = port.replace(ANY, String.raw`\d+`);
    const safe = String.raw`/^https:\/\/${subdomains}${meant.replaceAll(".", "\\.")}${ports}$/`;
    const full = name.replaceAll(ANY, "a").replace(/^\./, "a.");
    const undotted = Array.from(
      full.matchAll(/\./g),
      ({ index }) => `${full.slice(0, index)}x${full.slice(index + 1)}`,
    );
    const protocol = scheme && !scheme.includes(ANY) ? scheme : "https";
    return [`evil${meant}`, ...undotted]
      .map((host) => ({
        meant,
        host,
        safe,
        origin: `${protocol}://${host}${port.replace(ANY, "1")}`,
      }))
      .filter(({ host, origin }) => host.includes(".") && pattern.test(origin));
  });
}

/** The texts that a RegExp's source spells out, one for each choice among its alternatives. */
function samplesOf(source: string): string[] {
  const plain = source
    .replace(/(?:\[(?:\\.|[^\]\\])*\]|\\[wdS])|\\.|\.(?=[*+{])/g, (token) => {
      if (token === "[.]") return ".";
      return /^\\[^wdS]/.test(token) ? token.slice(1) : "\0";
    })
    .replace(/\(\?<?[=!][^()]*\)|\?:|\?<\w+>|\{[\d,]*\}|[*+?^$]/g, "")
    .replaceAll("\0", ANY);
  return expand(`(${plain})`);
}

/** Spells out the innermost group, and then the rest, up to `room` texts. */
function expand(text: string, room = MAX_SAMPLES): string[] {
  const [, before, choices, after] = /^(.*?)\(([^()]*)\)(.*)$/s.exec(text) ?? [];
  if (choices === undefined) return [text];
  const texts: string[] = [];
  for (const choice of choices.split("|")) {
    if (texts.length < room) texts.push(...expand(before + choice + after, room - texts.length));
  }
  return texts;
}
