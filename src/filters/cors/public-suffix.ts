import { createRequire } from "node:module";
import { andThen } from "../../core/callbacks.js";
import { report, warn } from "../../diagnostics/report.js";

type SuffixList = typeof import("tldts");

const MAX_REMEMBERED = 1000;
const checked = new Set<string>();

/** Warns, once, if anyone can register a name that `pattern` matches directly under `base`. */
export function warnIfPublicSuffix(filter: string, pattern: string, base: string): void {
  if (base === "localhost" || checked.has(pattern)) return;
  if (checked.size >= MAX_REMEMBERED) checked.clear();
  checked.add(pattern);
  andThen(loadList(), (list) => {
    const suffix = list?.getPublicSuffix(`anyone.${base}`, { allowPrivateDomains: true });
    if (!suffix || suffix.length < base.replace(/\.$/, "").length) return;
    const message = `anyone can get a name under ${base}, so with credentials "${pattern}" lets strangers act as your users. List your own origins.`;
    warn(filter, message);
  });
}

/**
 * The list is large, so only a policy that needs it loads it. "imports" in package.json maps
 * `#tldts` to the build's copy. In a user's bundle, only `import` finds it.
 */
function loadList(): SuffixList | Promise<SuffixList | undefined> {
  try {
    return createRequire(import.meta.url)("#tldts");
  } catch {
    return import("tldts").catch(
      (error) =>
        void report("The public suffix list", error, undefined, "Let your bundler include it."),
    );
  }
}
