import type { ServerResponse } from "node:http";
import { report } from "./callbacks.js";
import { checkFields, type Field, fieldsOf } from "./fields.js";
import { streamOf } from "./node-internals.js";

interface Screen {
  screen(value: unknown): string[];
}

type Sender = (...args: unknown[]) => unknown;

/** Puts the cookies in early hints and trailers through the same rules as those in the head. */
export function screenSideChannels(res: ServerResponse, rules: Screen): void {
  const stream = streamOf(res) as Record<string, Sender> | undefined;
  if (stream) {
    stream.additionalHeaders = screened(stream.additionalHeaders as Sender, 0, rules);
    stream.sendTrailers = screened(stream.sendTrailers as Sender, 0, rules);
    return;
  }
  const methods = res as unknown as Record<string, Sender>;
  methods.addTrailers = screened(methods.addTrailers as Sender, 0, rules);
  // Where Node has `writeInformation`, early hints go through it.
  if (methods.writeInformation)
    methods.writeInformation = screened(methods.writeInformation, 1, rules);
  else methods.writeEarlyHints = screened(methods.writeEarlyHints as Sender, 0, rules);
}

/** Wraps a method whose argument number `position` holds headers. */
function screened(send: Sender, position: number, rules: Screen): Sender {
  return function (this: unknown, ...args) {
    const given = args[position];
    if (typeof given === "object" && given !== null) {
      const fields = fieldsOf(given).flatMap((field) => screenField(field, rules));
      // Node 20 writes early hints unchecked, so a line break in one could add a cookie.
      if (!("session" in (this as object))) checkFields(fields);
      args[position] = Array.isArray(given) ? fields : Object.fromEntries(fields);
    }
    return send.apply(this, args);
  };
}

function screenField([name, value]: Field, rules: Screen): Field[] {
  if (String(name).trim().toLowerCase() !== "set-cookie") return [[name, value]];
  try {
    const lines = rules.screen(value);
    return lines.length > 0 ? [[name, lines]] : [];
  } catch (error) {
    // There is no status to change here, so the cookies are all that can be withheld.
    report("cookieAllowlist", error);
    return [];
  }
}
