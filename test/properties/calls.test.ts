import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { beforeHeaders, conditional, cookieAllowlist, filter } from "../../src/index.js";
import { onHosts } from "../support/hosts.js";
import { holds, textOf } from "../support/seeded.js";
import { holding } from "../support/stack.js";
import { thrownBy } from "../support/table.js";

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
const running = (state) => async (_req, res) => {
  state.seen = [];
  for (const [method, ...args] of structuredClone(state.program)) {
    if (method === "wait") await turn();
    else if (method === "status") res.statusCode = args[0];
    else state.seen.push([method, Boolean(thrownBy(() => res[method](...args))), res.headersSent]);
  }
};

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
          results.push({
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
    expect(allowed).toBeGreaterThan(10);
  });
});
