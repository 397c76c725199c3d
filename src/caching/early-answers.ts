// A cache adopts the headers of a 304, and an early one cannot know what the handler would have set.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import { type HeadHook, onHead } from "../core/stage.js";
import { debug, debugging } from "../diagnostics/debug.js";
import { warnOnce } from "../diagnostics/report.js";
import { isFormOf } from "../http/cache-directives.js";
import { type FieldName, fieldName } from "../http/fields.js";
import { isRead } from "../http/target.js";
import { varyNames } from "../http/vary.js";
import { varySoFar } from "./vary.js";

const POLICIES = ["Cache-Control", "CDN-Cache-Control"].map(fieldName);
const MAX_NAMES = 100;

/** What one mount has learnt from the responses of its handlers. */
export class EarlyAnswers {
  readonly #warn: (message: string) => void;
  /** The names that were added to a `Vary` after the mount had let the request go on. */
  readonly #vary = new Set<string>();
  /** The value that handlers give each policy header; `null` if they differ. */
  readonly #policies = new Map<FieldName, string | null>();

  constructor(source: string) {
    this.#warn = warnOnce(source);
  }

  /** Watches a response that the handler, or the cache, is about to make. */
  learnFrom(exchange: Exchange): void {
    const { req, headers } = exchange;
    if (!isRead(req.method)) return;
    const known = varySoFar(exchange);
    const before = POLICIES.map(({ key }) => headers.read(key));
    onHead(exchange, WATCH, { answers: this, known, before, after: before, ownVary: undefined });
  }

  /** Keeps a 304 that is about to be sent from contradicting those responses. */
  guard(exchange: Exchange): void {
    if (this.#vary.size > 0 || this.#policies.size > 0) exchange.onFinalHead(GUARD, this);
  }

  learn({ headers }: Exchange, { known, before, after, ownVary }: Lesson): void {
    for (const name of varyNames(headers.read("vary"))) {
      // `cors` names these on some requests only, and on their 304s too.
      const fromCors =
        /^(?:origin|sec-fetch-site)$/.test(name) && !varyNames(ownVary).includes(name);
      if (!fromCors && !known.includes(name) && this.#vary.size < MAX_NAMES) this.#vary.add(name);
    }
    POLICIES.forEach((field, at) => {
      const value = after[at];
      // A value that was replaced further out would be replaced on the 304 as well.
      if (value === undefined || value === before[at] || !isFormOf(value, headers.read(field.key)))
        return;
      const earlier = this.#policies.get(field);
      this.#policies.set(field, earlier === undefined || earlier === value ? value : null);
    });
  }

  withdrawContradictions({ req, headers }: Exchange): void {
    const wrong: string[] = [];
    const vary = varyNames(headers.read("vary"));
    const narrower = [...this.#vary].some((name) => !vary.includes(name));
    if (narrower && vary.length > 0 && !vary.includes("*")) wrong.push("Vary");
    for (const [field, value] of this.#policies) {
      const sent = headers.read(field.key);
      if (sent !== undefined && (value === null || !isFormOf(value, sent))) wrong.push(field.name);
    }
    if (wrong.length === 0) return;

    for (const name of wrong) headers.remove(name);
    if (wrong.includes("Cache-Control")) {
      headers.remove("expires").remove("cdn-cache-control");
      // With no policy at all, a shared cache would add this cookie to the copy that it has.
      if (headers.has("set-cookie")) headers.set("Cache-Control", "private, no-cache");
    }
    const names = wrong.join(" and ");
    if (debugging)
      debug(req, "validators", `the early 304 has no ${names}, as the handler's differs`);
    this.#warn(
      `a handler sets its own ${names}, which an early 304 would contradict and so leaves out. Give it in the "headers" of validators' answer.`,
    );
  }
}

/** One response's `Vary` and policies, before and after the handler. */
interface Lesson {
  readonly answers: EarlyAnswers;
  readonly known: readonly string[];
  readonly before: readonly (string | undefined)[];
  after: readonly (string | undefined)[];
  ownVary: string | undefined;
}

const WATCH: HeadHook<Lesson> = {
  source: "validators",
  run(exchange, lesson) {
    const { res, headers } = exchange;
    if (res.statusCode >= 300) return;
    lesson.after = POLICIES.map(({ key }) => headers.read(key));
    lesson.ownVary = headers.read("vary");
    exchange.onFinalHead(LEARN, lesson);
  },
};

const LEARN: FinalRule<Lesson> = {
  source: "validators",
  turn: Turn.review,
  run: (exchange, lesson) => lesson.answers.learn(exchange, lesson),
};

const GUARD: FinalRule<EarlyAnswers> = {
  source: "validators",
  turn: Turn.review,
  run: (exchange, answers) => answers.withdrawContradictions(exchange),
};
