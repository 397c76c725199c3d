import { type Host, ORIGIN, type Spec } from "./apps.js";
import { added, type Case, median, rateOnLoopback, ratio, timeInMemory } from "./paired.js";
import { request } from "./wire.js";

const GET = request({ Origin: ORIGIN, Accept: "application/json" });
const asking = (names: string): string =>
  request(
    {
      Origin: ORIGIN,
      "Access-Control-Request-Method": "PUT",
      "Access-Control-Request-Headers": names,
    },
    "OPTIONS",
  );

const OK = /^HTTP\/1.1 200 .*"user9@example.com"/s;
const CORS = [
  /Allow-Origin: https:\/\/app.example.com\r/,
  /Allow-Credentials: true/,
  /Vary: Origin/,
];
const FILTERED = {
  has: [
    OK,
    ...CORS,
    /Set-Cookie: session=/,
    /Cache-Control: private, max-age=300/,
    /Expires: /,
    /ETag: /,
    /-Time: \d/,
  ],
  lacks: [/tracker/],
  lines: 1,
};

const bare = (spec: Omit<Spec, "stack">, text = GET): Case => ({
  spec: { ...spec, stack: "bare" },
  request: text,
  proof: { has: [OK, /tracker/], lacks: [/ETag/, /Allow-Origin/] },
});
const filtered = (spec: Spec): Case => ({ spec, request: GET, proof: FILTERED });

function fullStacks(host: Host): Record<"bare" | "peers" | "control" | "ours" | "separate", Case> {
  return {
    bare: bare({ host }),
    peers: filtered({ host, stack: "peers" }),
    control: filtered({ host, stack: "peers" }),
    ours: filtered({ host, stack: "ours" }),
    separate: filtered({ host, stack: "separate" }),
  };
}

const us = (value: number): string => `${value.toFixed(1)} µs`;
const perSecond = (values: number[]): string => `${Math.round(median(values))}/s`;

export function judge(value: number, limit: "at most" | "at least", target: number): string {
  const met = limit === "at most" ? value <= target : value >= target;
  return `${value.toFixed(2)} (${limit} ${target}: ${met ? "met" : "MISSED"})`;
}

/** Each measure runs on one host and yields lines to print. */
export const measures: Record<string, (host: Host) => AsyncIterable<string>> = {
  async *stack(host) {
    const times = await timeInMemory({
      ...fullStacks(host),
      byHand: filtered({ host, stack: "byHand" }),
    });
    const cost = (name: keyof typeof times): number => added(times[name], times.bare);
    const share = (name: keyof typeof times): number => cost(name) / cost("peers");
    yield `bare ${us(median(times.bare))}; peers add ${us(cost("peers"))}; ours add ${us(cost("ours"))}`;
    yield `ours / peers ${share("ours").toFixed(2)}`;
    yield `by hand adds ${us(cost("byHand"))}; by hand / peers ${share("byHand").toFixed(2)}`;
    yield `ours / by hand ${judge(cost("ours") / cost("byHand"), "at most", 1.3)}`;
    yield `as five app.use() calls ${share("separate").toFixed(2)}; control ${share("control").toFixed(2)}`;
  },

  async *release(host) {
    const checkout = process.env.RELEASE;
    if (!checkout)
      return yield "Set RELEASE to the checkout of a release, after `npm run build:apps` there.";
    const kinds: Record<string, Case> = {
      "a plain 200": filtered({ host, stack: "ours" }),
      "a 304": {
        spec: { host, stack: "ours" },
        request: request({ Origin: ORIGIN, "If-None-Match": "*" }),
        proof: { has: [/^HTTP\/1.1 304 /, ...CORS], lines: 1, status: 304 },
      },
      "a cache hit": {
        spec: { host, stack: "cached" },
        request: GET,
        proof: { has: [OK, /; hit/], runs: 0 },
      },
    };
    for (const [name, now] of Object.entries(kinds)) {
      const before = { ...now, checkout };
      const times = await timeInMemory({ now, before, control: before });
      const overRelease = judge(ratio(times.now, times.before), "at most", 1);
      yield `${name}: ${us(median(times.now))}; the release ${us(median(times.before))}; ratio ${overRelease}; control ${ratio(times.control, times.before).toFixed(2)}`;
    }
  },

  async *loopback(host) {
    const rates = await rateOnLoopback(fullStacks(host));
    yield Object.entries(rates)
      .map(([name, values]) => `${name} ${perSecond(values)}`)
      .join("; ");
  },

  async *cors(host) {
    const kinds = {
      preflight: {
        request: asking("authorization,content-type"),
        proof: { has: [/^HTTP\/1.1 204 /, ...CORS, /Allow-Headers: authorization/], runs: 0 },
      },
      actual: { request: GET, proof: { has: [OK, ...CORS] } },
    };
    for (const [name, kind] of Object.entries(kinds)) {
      const { theirs, ours } = await timeInMemory({
        theirs: { spec: { host, stack: "peerCors" }, ...kind },
        ours: { spec: { host, stack: "ourCors" }, ...kind },
      });
      yield `${name}: npm's ${us(median(theirs))}; ours ${us(median(ours))}; ratio ${judge(ratio(ours, theirs), "at most", 1)}`;
    }
  },

  async *log(host) {
    const text = request({
      Referer: `${ORIGIN}/users?page=2`,
      "User-Agent": "Mozilla/5.0 (X11; Linux)",
    });
    const kind = { request: text, proof: { has: [OK], lines: 1 } };
    for (const [title, theirStack, ourStack] of [
      ["combined", "peerCombined", "ourCombined"],
      ["a string of tokens", "peerString", "ourString"],
    ] as const) {
      const theirs = { spec: { host, stack: theirStack }, ...kind };
      const times = await timeInMemory({
        theirs,
        control: theirs,
        ours: { spec: { host, stack: ourStack }, ...kind },
      });
      yield `${title}: morgan ${us(median(times.theirs))}; ours ${us(median(times.ours))}; ratio ${judge(ratio(times.ours, times.theirs), "at most", 1)}; control ${ratio(times.control, times.theirs).toFixed(2)}`;
    }
  },

  async *cookies(host) {
    const setting = (count: number): Case => ({
      spec: { host, stack: "manyCookies" },
      request: request({}, "GET", `/?${count}`),
      warmUp: 300,
      proof: { has: [new RegExp(`c${count - 1}=1; Domain=`)], runs: 0 },
    });
    const { few, many } = await timeInMemory({ few: setting(100), many: setting(1000) }, 3);
    yield `100 and 1,000 cookies: ${us(median(few))} to ${us(median(many))}; times ${judge(ratio(many, few), "at most", 12)}`;
  },

  async *lists(host) {
    const { few, many } = await timeInMemory({
      few: filtered({ host, stack: "ours", listed: 10 }),
      many: filtered({ host, stack: "ours", listed: 10_000 }),
    });
    yield `10,000 origins and cookie names / 10: ${judge(ratio(many, few), "at most", 1.2)}`;
  },

  async *skipping(host) {
    const spec = { host, large: true };
    const { render, unchanged, hit, ready } = await rateOnLoopback({
      render: { ...bare(spec), warmUp: 3000 },
      ready: { spec: { ...spec, stack: "ready" }, request: GET, proof: { has: [OK], runs: 0 } },
      unchanged: {
        spec: { ...spec, stack: "validators" },
        request: request({ "If-None-Match": '"v1"' }),
        proof: { has: [/^HTTP\/1.1 304 /], runs: 0 },
      },
      hit: {
        spec: { ...spec, stack: "cached" },
        request: GET,
        proof: { has: [OK, /; hit/, /Content-Length: 10\d{4}\r/], runs: 0 },
      },
    });
    yield `rendering 100 KB ${perSecond(render)}`;
    yield `304 ${perSecond(unchanged)}; times ${judge(ratio(unchanged, render), "at least", 5)}`;
    yield `cache hit ${perSecond(hit)}; times ${judge(ratio(hit, render), "at least", 5)}`;
    yield `a ready buffer, no filters ${perSecond(ready)}; times ${ratio(ready, render).toFixed(2)}`;
    yield `cache hit / ready buffer ${judge(ratio(hit, ready), "at least", 0.8)}`;
  },

  async *hostile(host) {
    const fill = (length: number, unit: (index: number) => string): string =>
      Array.from({ length }, (_, index) => unit(index))
        .join("")
        .slice(0, length);
    const attacks: Record<string, (length: number) => string> = {
      "Cookie, many names": (length) => request({ Cookie: fill(length, (index) => `c${index}=;`) }),
      "Cookie, a near match": (length) => request({ Cookie: `a${fill(length, () => "ab")}=1` }),
      "If-None-Match": (length) => request({ "If-None-Match": fill(length, () => 'W/"a-gzip",') }),
      "Range, many": (length) =>
        request({ Range: `bytes=${fill(length, (index) => `${index}-,`)}` }),
      "Range, blanks": (length) => request({ Range: `bytes=0-0${fill(length, () => " ,")}` }),
      "Origin, a near match": (length) =>
        request({ Origin: `https://pr-${fill(length, () => "a-")}.example.org` }),
      Origin: (length) => request({ Origin: `https://${fill(length, () => "a.")}x` }),
      "Access-Control-Request-Headers, commas": (length) => asking(fill(length, () => ", ")),
      "Access-Control-Request-Headers, names": (length) => asking(fill(length, () => "a,")),
    };
    for (const [name, attack] of Object.entries(attacks)) {
      const at = (length: number): Case => ({
        spec: { host, stack: "parsing" },
        request: attack(length),
        warmUp: 2000,
        proof: { has: [/^HTTP\/1.1 (20[046]|403) /], runs: name.startsWith("Access") ? 0 : 1 },
      });
      const { short, long } = await timeInMemory({ short: at(1500), long: at(15_000) }, 20);
      yield `${name}: ${us(median(short))} to ${us(median(long))}; times ${judge(ratio(long, short), "at most", 10)}`;
    }
  },
};
