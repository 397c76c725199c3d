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
    const message = `anyone can register a subdomain of ${base}, so with credentials "${pattern}" lets strangers act as your users. List your own origins.`;
    warn(filter, message);
  });
}

function warnOfLookalike(filter: string, pattern: RegExp): void {
  const matches = samplesOf(pattern.source)
    .flatMap(lookalikesOf)
    .filter(({ origin }) => pattern.test(origin));
  if (matches.length === 0) return;
  andThen(loadList(), (list) => {
    // A host is a stranger's unless it is under a domain that the RegExp spells out in full.
    const domainOf = (host: string): unknown => list?.getDomain(host, WITH_HOSTING);
    const found = matches.find(
      ({ host, meant }) => domainOf(host) && domainOf(host) !== domainOf(meant),
    );
    if (!found) return;
    const fix = domainOf(found.meant)
      ? `Anchor its start and escape its dots, as in ${found.safe}`
      : String.raw`End it with a domain that you own, or list your origins. For an address, write \d+ for each number.`;
    const problem = `${pattern} also matches ${found.origin}, which with credentials could act as your users.`;
    warn(filter, `${problem} ${fix}`);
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

/** Nobody can register a name under these. */
const UNREGISTERED = /^[^.]*$|\.(?:localhost|local|test|internal)$/;

/** Hosts that a stranger might try on a RegExp that was written for `sample`. */
function lookalikesOf(sample: string): Record<"meant" | "host" | "origin" | "safe", string>[] {
  const [, scheme, name = "", port = ""] = /^(?:(.*):\/\/)?([^:]*)(:.*)?$/.exec(sample) ?? [];
  // This is the end of the host, as far as it is spelt out. `safe` allows only that domain.
  const meant = name.slice(name.lastIndexOf(ANY) + 1).replace(/^\W+/, "");
  const subdomains = scheme && name === meant ? "" : String.raw`(?:[\w-]+\.)*`;
  const ports = port.replace(ANY, String.raw`\d+`);
  const safe = String.raw`/^https:\/\/${subdomains}${meant.replaceAll(".", "\\.")}${ports}$/`;

  const filled = (text: string): string => name.replace(/^\./, `${ANY}.`).replaceAll(ANY, text);
  const full = filled("a");
  const undotted = [...full.matchAll(/\./g)].map(
    ({ index }) => `${full.slice(0, index)}x${full.slice(index + 1)}`,
  );
  const protocol = scheme && !scheme.includes(ANY) ? scheme : "https";
  return [`evil${meant}`, ...["evil", "evil.com", "1"].map(filled), ...undotted]
    .filter((host) => !UNREGISTERED.test(host))
    .map((host) => ({
      meant,
      host,
      safe,
      origin: `${protocol}://${host}${port.replace(ANY, "1")}`,
    }));
}

/** The texts that a RegExp's source spells out, one for each choice among its alternatives. */
function samplesOf(source: string): string[] {
  const plain = source
    .replace(/(?:\[(?:\\.|[^\]\\])*\]|\\[wdS])|\\.|\.(?=[*+{])/g, (token) => {
      if (token === "[.]") return ".";
      return /^\\[^wdS]/.test(token) ? token.slice(1) : "\0";
    })
    .replace(/\(\?<?[=!][^()]*\)|(?<=\()\?(?::|<\w+>)|\{[\d,]*\}|[*+?^$]/g, "")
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
