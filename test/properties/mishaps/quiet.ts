// Tells when nothing more is going to happen. The client and the server share this process, so that
// is when no callback runs, no timer is due and no compression is under way. Bytes may still be in
// the kernel, so a message is sent through it and back before anyone is told.

import { AsyncLocalStorage, createHook, executionAsyncResource } from "node:async_hooks";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** Longer timers are those of a server or the test runner, and end no mishap. */
const LONGEST_TIMER_MS = 2000;

export async function watchForQuiet() {
  const probing = new AsyncLocalStorage();
  const [ownResources, timers, compressors] = [new WeakSet(), new Set(), new Set()];
  let callbacks = 0;
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (probing.getStore() || ownResources.has(executionAsyncResource()))
        ownResources.add(resource);
      else if (type === "Timeout") timers.add(resource);
      else if (type === "ZLIB") onWrite(resource, () => compressors.add(resource));
    },
    before() {
      const resource = executionAsyncResource();
      compressors.delete(resource);
      if (!(resource instanceof Promise || ownResources.has(resource))) callbacks++;
    },
  }).enable();

  function isWorkPending() {
    for (const timer of timers) {
      if (timer._destroyed || !timer.hasRef() || timer._idleTimeout > LONGEST_TIMER_MS)
        timers.delete(timer);
    }
    return timers.size + compressors.size > 0;
  }

  const probe = await probing.run(true, openEcho, ownResources);
  onTestFinished(() => void probe.destroy(void hook.disable()));

  /** Those who go on when it is quiet, and those who then give up. */
  const [steps, verdicts] = [[], new Set()];
  let watching = false;

  async function watch() {
    watching = true;
    let calmTrips = 0;
    while (steps.length + verdicts.size > 0) {
      const before = callbacks;
      probe.write("?");
      await once(probe, "data");
      calmTrips = callbacks === before && !isWorkPending() ? calmTrips + 1 : 0;
      if (calmTrips < quiet.trips) continue;
      calmTrips = 0;
      if (steps.length > 0) steps.shift()();
      else for (const giveUp of verdicts) giveUp();
    }
    watching = false;
  }
  const start = () => watching || probing.run(true, watch);

  const quiet = {
    /** How many round trips must pass with nothing else happening. */
    trips: 3,
    /** Waits until everything else has stopped. */
    next: () => new Promise((resolve) => start(steps.push(resolve))),
    /** Gives the promise's value, or `undefined` if nothing is left that could settle it. */
    unlessStuck: (promise) =>
      new Promise((resolve) => {
        const settle = (value = undefined) => verdicts.delete(settle) && resolve(value);
        start(verdicts.add(settle));
        promise.then(settle);
      }),
  };
  return quiet;
}

/** A zlib handle works in another thread from its `write` until its next callback. */
function onWrite(handle, listener) {
  const { write } = handle;
  handle.write = (...args) => {
    listener();
    return write.apply(handle, args);
  };
}

async function openEcho(ownResources) {
  const server = createServer({ noDelay: true }, (socket) =>
    socket.on("error", () => {}).pipe(socket),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const socket = connect({ port: server.address().port, host: "127.0.0.1", noDelay: true });
  const [[accepted]] = await Promise.all([once(server, "connection"), once(socket, "connect")]);
  // Node makes the handle of an accepted socket outside any async context.
  ownResources.add(accepted._handle);
  server.close();
  return socket;
}
