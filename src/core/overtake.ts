import type { Stage } from "./stage.js";

const HEADER_METHODS = [
  "setHeader",
  "setHeaders",
  "appendHeader",
  "removeHeader",
  "writeHead",
  "writeHeader",
];

/**
 * Has a stage `send` a head on before the handler has begun its response. The handler is still at
 * work and cannot know, so its header calls do nothing from now on, where Node would throw.
 */
export function overtake(stage: Stage, send: () => void): void {
  const { interception } = stage;
  const { res } = interception.exchange;
  const methods = res as unknown as Record<string, ((...args: unknown[]) => unknown) | undefined>;
  interception.next = stage;
  stage.previous = interception;
  interception.begun = true;
  interception.resume(send);
  for (const name of HEADER_METHODS) {
    const original = methods[name];
    if (original) methods[name] = (...args) => (res.headersSent ? res : original.apply(res, args));
  }
}
