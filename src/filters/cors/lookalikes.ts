// Finding a stranger's host that a RegExp lets in, as /example\.com$/ does evilexample.com.

/** Stands for text that the RegExp leaves open. */
const ANY = "*";
const MAX_SAMPLES = 64;

export interface Lookalike {
  /** A host that the RegExp is written for. */
  readonly meant: string;
  /** A host, one slip away from that, which it also matches. */
  readonly host: string;
  readonly origin: string;
  /** A RegExp for the meant host that has no such slip. */
  readonly safe: string;
}

/** The hosts that match only for want of an anchor, or of a backslash before a dot. */
export function lookalikesOf(pattern: RegExp): Lookalike[] {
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
  const samples = [`(${plain})`];
  const spelt: string[] = [];
  while (samples.length > 0 && spelt.length < MAX_SAMPLES) {
    const sample = samples.pop() as string;
    const [, before, choices, after] = /^(.*?)\(([^()]*)\)(.*)$/s.exec(sample) ?? [];
    if (choices === undefined) spelt.push(sample);
    else
      samples.push(
        ...choices
          .split("|")
          .reverse()
          .map((choice) => before + choice + after),
      );
  }
  return spelt;
}
