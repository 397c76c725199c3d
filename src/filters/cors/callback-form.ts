// npm's `cors` passes a callback where we pass the request. A function that was written for it
// would fail on every request, so it is refused at start-up, and shown as it should be written.

/** The name of the second parameter, and all that follows the list of parameters. */
const SIGNATURE = /^[^(=]*\(\s*([\w$]+)[^,()]*,\s*([\w$]+)[^()]*\)\s*(?:=>\s*)?(.*)$/s;

/** Arguments, which may hold strings and two levels of brackets. */
const FLAT = `"[^"]*"|'[^']*'|\`[^\`]*\`|[^()"'\`]`;
const ARGUMENTS = `(?:${FLAT}|\\((?:${FLAT}|\\((?:${FLAT})*\\))*\\))*`;

const KEEP_REFUSAL =
  "Where it called back with an error, also set rejectDisallowed: true, or the handler will run.";

/** What to tell the user, if an `origin` function takes a callback. */
export function adviceOnOriginCallback(fn: object): string | undefined {
  const [, , name, body = ""] = SIGNATURE.exec(String(fn)) ?? [];
  if (name === undefined) return undefined;
  // Nobody calls a request as `name(null, true)` or `name(new Error())`.
  const callsBack = new RegExp(`${useOf(name)}\\(\\s*(?:new |void |[\\w$]+\\s*,)`).test(body);
  if (!callsBack && !/^(?:callback|cb|done)$/.test(name)) return undefined;
  const advice = `It takes a callback, as in npm's cors. Write (origin, req) => boolean, or return a promise of one. ${KEEP_REFUSAL}`;
  return `${advice} For this function:\norigin: ${rewritten(fn, "false")}`;
}

export function adviceOnOptionsCallback(fn: object): string {
  const advice = `It takes a callback, as in npm's cors. Write (req) => options, or return a promise of them. ${KEEP_REFUSAL}`;
  return `${advice} For this function:\ncors(${rewritten(fn, "undefined")})`;
}

function useOf(name: string): string {
  return `(?<![\\w$.])${name.replaceAll("$", "\\$")}(?![\\w$])`;
}

/**
 * The function, returning what it called back with. `refusal` takes the place of an error. One that
 * calls back from an inner function cannot simply return, so it is shown wrapped in a promise.
 */
function rewritten(fn: object, refusal: string): string {
  const source = String(fn).replaceAll("\r", "").replaceAll("\t", "  ");
  const [, first = "value", name = "callback", body = ""] = SIGNATURE.exec(source) ?? [];
  const call = new RegExp(`(^|return |[{};)\\n] *|else )${useOf(name)}\\((${ARGUMENTS})\\)`, "g");
  const returning = body.replace(call, (whole, before: string, args: string) => {
    const result = /^\s*(?:null|undefined)\s*,(.*)$/s.exec(args)?.[1]?.trim();
    if (result === undefined && !/^\s*new /.test(args)) return whole;
    const value = result === first ? "true" : (result ?? refusal);
    if (before === "") return value.startsWith("{") ? `(${value})` : value;
    return before === "return " ? before + value : `${before}return ${value}`;
  });
  const isPlain = body !== "" && !/=>|\bfunction\b/.test(body);
  if (isPlain && !new RegExp(useOf(name)).test(returning)) {
    return `${source.startsWith("async") ? "async " : ""}(${first}) => ${returning}`;
  }
  const theirs = /^(?:async\s*)?(?:function|\()/.test(source) ? source : "yourFunction";
  return `(${first}) => util.promisify(${theirs})(${first})`;
}
