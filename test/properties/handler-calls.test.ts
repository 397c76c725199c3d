import { setTimeout as sleep, setImmediate as turn } from "node:timers/promises";
import compression from "compression";
import fc from "fast-check";
import { beforeHeaders, conditional, cookieAllowlist, filter } from "http-filters";
import { expect, test } from "vitest";
import { onHosts } from "../support/hosts.js";
import { checkCoverage, holds, runsOf, textOf } from "../support/seeded.js";
import { holding } from "../support/stack.js";
import { check, eventually, gate, reports, thrownBy } from "../support/table.js";

const chunks = fc.oneof(
  fc.tuple(fc.constantFrom("", "a", "héllo")),
  fc.tuple(fc.uint8Array({ maxLength: 4 })),
  fc.constantFrom(["6869", "hex"], ["é", "latin1"], ["a".repeat(70_000)]),
);

/** Sequences of calls on a response. Each ends with `end`. */
function programs(name, line, { repeats, emptyChunks = true }) {
  const chunk = chunks.filter(([data]) => emptyChunks || data.length > 0);
  const value = fc.oneof(line, fc.array(line, { minLength: 1, maxLength: 3 }));
  const pairs = repeats
    ? fc.array(fc.tuple(name, value), { maxLength: 3 })
    : fc.uniqueArray(fc.tuple(name, value), {
        maxLength: 3,
        selector: ([key]) => key.toLowerCase(),
      });
  const forms = [Object.fromEntries, (list) => list.flat(), ...(repeats ? [(list) => list] : [])];
  const fields = fc.tuple(pairs, fc.constantFrom(...forms)).map(([list, form]) => form(list));
  const status = fc.constantFrom(200, 200, 201, 404, ...(repeats ? [99] : []));
  const call = (method, args) => args.map((list) => [method, ...list]);
  const step = fc.oneof(
    call("setHeader", fc.tuple(name, value)),
    call("appendHeader", fc.tuple(name, value)),
    call("removeHeader", fc.tuple(name)),
    call(
      "writeHead",
      fc.oneof(
        fc.tuple(status),
        fc.tuple(status, fields),
        fc.tuple(status, fc.constant(undefined), fields),
      ),
    ),
    call("status", fc.tuple(fc.constantFrom(200, 202, 500))),
    call("write", chunk),
    fc.constantFrom(["flushHeaders"], ["wait"]),
  );
  const end = call("end", fc.oneof(fc.constant([]), chunk));
  return fc.tuple(fc.array(step, { maxLength: 7 }), end).map(([steps, last]) => [...steps, last]);
}

/** A handler that runs `state.program`, and notes what the handler could observe at each step. */
const running = (state) => async (req, res, next) => {
  const { socket } = req;
  const seen = [];
  const events = [];
  Object.assign(state, { seen, events });
  for (const name of ["finish", "close", "error"]) res.on(name, () => events.push(name));
  let small = true;
  for (const [method, ...args] of structuredClone(state.program)) {
    if (method === "wait") await turn();
    else if (method === "status") res.statusCode = args[0];
    else if (method === "fail") next(new Error("boom"));
    else {
      const threw = Boolean(thrownBy(() => res[method](...args)));
      // When a full buffer drains is a matter of timing, so only its first filling is compared.
      const needsDrain = small && res.writableNeedDrain;
      small &&= !needsDrain;
      seen.push([method, threw, res.headersSent, res.writableEnded, needsDrain]);
    }
  }
  seen.push(req.socket === socket);
};

/** Everything that sends something, or would if the response were still the handler's. */
const SENDING = [
  ["setHeader", "X-Late", "1"],
  ["setHeaders", new Map([["X-Late", "1"]])],
  ["appendHeader", "X-Late", "1"],
  ["removeHeader", "Content-Type"],
  ["writeHead", 200, { "X-Late": "1" }],
  ["writeHead", 99],
  ["writeContinue"],
  ["writeProcessing"],
  ["writeEarlyHints", { link: "</late>; rel=preload" }],
  ["addTrailers", { "X-Late": "1" }],
  ["flushHeaders"],
  ["write", "late"],
  ["write", 5],
  ["end", "late"],
  ["end"],
  ["destroy", new Error("boom")],
  ["status", 200],
  ["json", "late"],
  ["redirect", "/late"],
];

onHosts((start, host) => {
  const listening = (_req, res, next) => {
    beforeHeaders(res, () => {});
    next();
  };
  const idle = () => filter(async (_req, next) => void (await turn(await next())));

  // Bare Node loses repeated names in one writeHead, so these programs have none. Its HTTP/2 can
  // also garble queued strings when an empty chunk follows them.
  test.each([
    ["a listener", () => [listening]],
    ["an allowlist of everything", () => [cookieAllowlist({ allow: "*" })]],
    ["filters that hold the response", () => [idle(), listening, idle()]],
  ])("%s leaves any response as it is", async (_name, create) => {
    const state = {};
    const servers = [await start(running(state)), await start(...create(), running(state))];
    const names = fc.constantFrom("X-A", "x-a", "X-B", "Set-Cookie", "Vary");
    await holds(
      [
        programs(names, fc.constantFrom("a=1", "b=2, c"), {
          repeats: false,
          emptyChunks: !host.http2,
        }),
      ],
      async (program) => {
        state.program = program;
        const results = [];
        for (const server of servers) {
          const { status, message, lines, bytes } = await server.get();
          await eventually(() => expect(state.events).toContain("close"));
          results.push({
            events: state.events,
            status,
            message,
            lines: { ...lines, date: "date" in lines },
            body: bytes.toString("hex"),
            seen: state.seen,
          });
        }
        expect(results[1]).toEqual(results[0]);
      },
    );
  });

  test("an error after the response leaves it as it is", async () => {
    const state = {};
    const plain = await start(running(state));
    const held = await start(idle(), listening, idle(), running(state));
    const options = { repeats: false, emptyChunks: !host.http2 };
    const names = fc.constantFrom("X-A", "Vary");
    await holds(
      [programs(names, fc.constant("a"), options)],
      async (program) => {
        state.program = program;
        const { status, lines, bytes } = await plain.get();
        state.program = [...program, ["status", 500], ["setHeader", "X-A", "late"], ["fail"]];
        const response = await held.get();
        expect(response).toMatchObject({ status, lines: { ...lines, date: expect.anything() } });
        expect(response.bytes.equals(bytes)).toBe(true);
      },
      runsOf(40),
    );
  });

  test("once a filter has answered, no call throws or reaches the wire", async () => {
    const reported = reports();
    const state = {};
    const answer = { status: 503, body: "Slow" };
    const early = filter((_req, next) => Promise.race([sleep(1, answer), next()]));
    const late = filter((_req, next) => next().then(() => answer));
    const handler = (begin) => async (_req, res) => {
      const { calls, done } = state;
      begin(res);
      await sleep(3);
      done.open(calls.map(([method, ...args]) => thrownBy(() => res[method]?.(...args))));
    };
    const between = [[], [compression(), conditional()], [compression(), idle()]];
    const servers = [];
    for (const list of between) {
      servers.push(
        await start(
          early,
          ...list,
          handler(() => {}),
        ),
      );
      servers.push(
        await start(
          holding(),
          late,
          ...list,
          handler((res) => res.write("a")),
        ),
      );
    }
    const calls = fc.array(fc.constantFrom(...SENDING), { maxLength: 5 });
    await holds(
      [fc.constantFrom(...servers), calls],
      async (server, some) => {
        Object.assign(state, { calls: [...some, ["end"]], done: gate() });
        const response = await server.get();
        check(response, { ...answer, "x-late": undefined, "content-type": /^text/ });
        expect([response.hints, response.trailers]).toEqual([[], {}]);
        expect((await state.done).filter(Boolean)).toEqual([]);
      },
      runsOf(60),
    );
    expect(reported).toEqual([]);
  });

  test("no forbidden cookie reaches the wire, and with none in the way the allowed ones do", async () => {
    const state = {};
    const allowlist = cookieAllowlist({ allow: "ok" });
    const servers = [
      await start(holding(), allowlist, conditional(), running(state)),
      await start(allowlist, running(state)),
    ];
    const line = fc.oneof(
      fc.constantFrom("ok=1", "bad=1"),
      textOf(["ok", "bad", "=", ";", " ", ",", "1"], 5).map((text) => `${text}1`.trim()),
    );
    let allowed = 0;
    await holds(
      [
        programs(fc.constantFrom("Set-Cookie", "set-cookie", "SET-COOKIE"), line, {
          repeats: true,
        }),
      ],
      async (program) => {
        state.program = program;
        for (const server of servers) {
          const { cookies } = await server.get();
          expect(cookies.filter((cookie) => !/^ok *=/.test(cookie))).toEqual([]);
          allowed += cookies.length;
        }
      },
    );
    checkCoverage(runsOf(100), () => expect(allowed).toBeGreaterThan(10));
  });
});
