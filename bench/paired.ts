// The method: live processes take short batches in turn, so that noise falls on all alike.

import assert from "node:assert/strict";
import { type ChildProcess, fork, spawnSync } from "node:child_process";
import { join } from "node:path";
import type { Spec } from "./apps.js";
import type { SiteSpec } from "./site.js";
import { Client } from "./wire.js";
import type { Commands } from "./worker.js";

/**
 * Two processes of one app can settle at different speeds, so each measure starts afresh this
 * often.
 */
export const STARTS = 3;

/** V8 takes 30,000 to 40,000 ordinary requests to settle. */
const WARM_UP = 45_000;

export interface Case {
  spec: Spec;
  request: string;
  /** Another checkout, already built, whose app and library run in place of these. */
  checkout?: string;
  /** Fewer requests will do where the time goes into one long loop, which is compiled at once. */
  warmUp?: number;
  /**
   * What the response must and must not hold, the log lines that it causes and the status in them,
   * and how often the handler runs.
   */
  proof: { has: RegExp[]; lacks?: RegExp[]; lines?: number; status?: number; runs?: number };
}

/** The cores that we may use, where `taskset` can tell. */
const CORES = spawnSync("taskset", ["-cp", String(process.pid)], { encoding: "utf8" })
  .stdout?.split(":")[1]
  ?.trim();

/** The cores of a shared machine differ in speed, and a process tends to stay on one. */
function pin(pid: number | undefined, cores: string | undefined): void {
  if (cores !== undefined) spawnSync("taskset", ["-cp", cores, String(pid)]);
}

/** Keeps this process off the core that the apps share, until the returned function is called. */
export function pinClient(): () => void {
  pin(process.pid, CORES?.match(/^\d+/)?.[0]);
  return () => pin(process.pid, CORES);
}

/** One app, in a process of its own. */
export class Worker {
  readonly #spec: string;
  readonly #child: ChildProcess;

  constructor(spec: Spec | SiteSpec, checkout?: string) {
    this.#spec = JSON.stringify(spec);
    const program = checkout
      ? join(checkout, "build/bench/worker.js")
      : new URL("worker.js", import.meta.url);
    this.#child = fork(program, [this.#spec]);
  }

  call<Name extends keyof Commands>(
    name: Name,
    ...args: Parameters<Commands[Name]>
  ): ReturnType<Commands[Name]> {
    return new Promise<unknown>((resolve, reject) => {
      const died = (): void => reject(new Error(`${this.#spec} died`));
      this.#child.once("exit", died).once("message", (answer) => {
        this.#child.off("exit", died);
        resolve(answer);
      });
      this.#child.send([name, args]);
    }) as ReturnType<Commands[Name]>;
  }

  /** Call it after the warm-up. It pins only the main thread, so that V8 can compile beside it. */
  pin(): void {
    pin(this.#child.pid, CORES?.match(/\d+$/)?.[0]);
  }

  stop(): void {
    this.#child.kill();
  }
}

class Contender extends Worker {
  readonly #case: Case;

  constructor(each: Case) {
    super(each.spec, each.checkout);
    this.#case = each;
  }

  /** Throws unless the app does the work that it is timed for. */
  async verify(): Promise<void> {
    const { request, proof } = this.#case;
    const { response, lines, lastLine, runs } = await this.call("sample", request);
    for (const pattern of proof.has) assert.match(response, pattern);
    for (const pattern of proof.lacks ?? []) assert.doesNotMatch(response, pattern);
    assert.deepEqual({ lines, runs }, { lines: proof.lines ?? 0, runs: proof.runs ?? 1 });
    if (lines > 0) assert.match(lastLine, new RegExp(`(?:^|")GET /users .*${proof.status ?? 200}`));
  }

  async warmUp(): Promise<void> {
    await this.call("time", this.#case.request, this.#case.warmUp ?? WARM_UP);
    this.pin();
  }
}

type Batch = () => Promise<number>;

type Prepare = (contender: Contender, each: Case) => Batch | Promise<Batch>;

async function afresh<Name extends string>(
  ...args: Parameters<typeof inTurn<Name>>
): Promise<Record<Name, number[]>> {
  const all = await inTurn(...args);
  for (let start = 1; start < STARTS; start++) {
    const more = await inTurn(...args);
    for (const name of Object.keys(all) as Name[]) all[name].push(...more[name]);
  }
  return all;
}

async function inTurn<Name extends string>(
  cases: Record<Name, Case>,
  rounds: { warmUp: number; measured: number },
  prepare: Prepare,
): Promise<Record<Name, number[]>> {
  const entries = (Object.entries(cases) as [Name, Case][]).map(([name, each]) => ({
    name,
    each,
    contender: new Contender(each),
    results: [] as number[],
  }));
  try {
    await Promise.all(entries.map(({ contender }) => contender.warmUp()));
    pinClient();
    const batches = await Promise.all(
      entries.map(({ contender, each }) => prepare(contender, each)),
    );
    for (let round = -rounds.warmUp; round < rounds.measured; round++) {
      for (let turn = 0; turn < entries.length; turn++) {
        // The order rotates, so that no app always goes first.
        const at = (turn + round + rounds.warmUp) % entries.length;
        const result = await (batches[at] as Batch)();
        if (round >= 0) entries[at]?.results.push(result);
      }
    }
    for (const { contender } of entries) await contender.verify();
    return Object.fromEntries(entries.map(({ name, results }) => [name, results])) as Record<
      Name,
      number[]
    >;
  } finally {
    pin(process.pid, CORES);
    for (const { contender } of entries) contender.stop();
  }
}

/** Microseconds for each request through an in-memory socket: one figure for each round. */
export function timeInMemory<Name extends string>(
  cases: Record<Name, Case>,
  batch = 300,
): Promise<Record<Name, number[]>> {
  const rounds = { warmUp: 20, measured: 60 };
  return afresh(
    cases,
    rounds,
    (contender, { request }) =>
      () =>
        contender.call("time", request, batch),
  );
}

/** Requests per second over loopback: one figure for each round. */
export function rateOnLoopback<Name extends string>(
  cases: Record<Name, Case>,
): Promise<Record<Name, number[]>> {
  return afresh(cases, { warmUp: 12, measured: 7 }, async (contender, { request }) => {
    const client = new Client(await contender.call("listen"));
    return () => client.requestsPerSecond(request, 200);
  });
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}

/** The median, over the rounds, of `a` minus `b`. */
export function added(a: readonly number[], b: readonly number[]): number {
  return median(a.map((value, round) => value - (b[round] as number)));
}

/** The median, over the rounds, of `a` divided by `b`. */
export function ratio(a: readonly number[], b: readonly number[]): number {
  return median(a.map((value, round) => value / (b[round] as number)));
}
