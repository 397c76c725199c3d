// Turns what `tsc` has written into dist/. docs/architecture.md, under "The build",
// says what goes where.

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix, resolve, sep } from "node:path";
import { buildSync } from "esbuild";
import { type OutputOptions, type Plugin, rollup } from "rollup";

/** Where `tsc` has written a module and a declaration file for each file of src/. */
const MODULES = resolve("build/modules");

const manifest: { exports: Record<string, { import?: string }>; dependencies: object } = JSON.parse(
  readFileSync("package.json", "utf8"),
);
/** Such as "index" and "filters/cors/index". */
const entries = Object.values(manifest.exports).flatMap(
  (targets) => targets.import?.replace(/^\.\/dist\/|\.js$/g, "") ?? [],
);
const dependencies = Object.keys(manifest.dependencies);

const LRU_CACHE = "cjs/filters/content-cache/lru-cache.js";
const LRU_LOADER = "cjs/filters/content-cache/load-lru-cache.js";
const TLDTS = "cjs/filters/cors/tldts.js";

/**
 * What an import is pointed at, in each build. Both share one copy of what we use of two packages.
 */
const shared = { tldts: TLDTS, "./load-lru-cache.js": LRU_LOADER };
const vendored = dependencies.map((name) => [name, `cjs/vendor/${name}.js`] as const);
const COPIES = {
  es: new Map(Object.entries(shared)),
  cjs: new Map([...Object.entries(shared), ...vendored]),
};

function write(file: string, text: string): void {
  mkdirSync(dirname(join("dist", file)), { recursive: true });
  writeFileSync(join("dist", file), text);
}

/** The specifier by which one file of dist/ imports another. */
function pathFrom(from: string, to: string): string {
  return `./${posix.relative(posix.dirname(from), to)}`.replace("./../", "../");
}

function licenceOf(name: string): string {
  const folder = join("node_modules", name);
  const file = readdirSync(folder).find((each) => each.startsWith("LICENSE")) as string;
  return `/*! ${name}\n\n${readFileSync(join(folder, file), "utf8")}*/\n`;
}

/** What the filters that cache share. It needs `fresh`, which the other filters do without. */
const CACHING = /^(?:caching\/(?!vary)|http\/(?:preconditions|entity-tags)|core\/body-awaiting)/;
/** Shared code that only one entry point uses, and that goes into its file. */
const UNSHARED = /^(?:core\/(?:compose|before-headers)|host\/(?:request-body|side-channels))/;

/** Each file costs time to load, so the shared code goes into just two. */
function chunkOf(id: string): string | undefined {
  const path = id.replace(MODULES + sep, "").replaceAll(sep, "/");
  // `cors` and `preflight` are two entry points to the same code.
  if (path.startsWith("filters/cors/")) return "filters/cors/cors";
  if (path === "index.js" || path.startsWith("filters/") || UNSHARED.test(path)) return undefined;
  return CACHING.test(path) ? "caching" : "core";
}

const BUILTIN = `
/** One of Node's modules. Node 22.0 to 22.2 have to require it, for which any path will do. */
export function builtin(name) {
  return process.getBuiltinModule?.(name) ?? createRequire(process.execPath)(name);
}
`;

/**
 * An `import` of one of Node's modules reads all of its exports, and some of those load much more:
 * for `node:http`, the whole of `fetch`. So they are fetched as plain objects, through core.js.
 */
function withoutBuiltinImports(file: string, code: string): string {
  const result = code.replace(
    /^import (.*) from '(node:.*)';$/gm,
    (_line, names, id) => `const ${names.replaceAll(" as ", ": ")} = builtin("${id}");`,
  );
  if (file === "core.js")
    return `import { createRequire } from "node:module";\n${result}${BUILTIN}`;
  if (result === code) return code;
  return `import { builtin } from "${pathFrom(file, "core.js")}";\n${result}`;
}

const leaveImports: Plugin = {
  name: "imports that stay",
  resolveId: (id) => (id.startsWith("node:") || COPIES.cjs.has(id) ? false : null),
  resolveImportMeta: (_name, { format }) => (format === "cjs" ? "__filename" : null),
};

async function writeCode(): Promise<void> {
  const bundle = await rollup({
    input: Object.fromEntries(entries.map((entry) => [entry, join(MODULES, `${entry}.js`)])),
    plugins: [leaveImports],
    makeAbsoluteExternalsRelative: false,
    treeshake: { moduleSideEffects: false },
  });
  const options: OutputOptions = {
    manualChunks: chunkOf,
    onlyExplicitManualChunks: true,
    chunkFileNames: "[name].js",
    generatedCode: "es2015",
    minifyInternalExports: false,
    hoistTransitiveImports: false,
    dynamicImportInCjs: false,
    esModule: true,
  };
  for (const format of ["es", "cjs"] as const) {
    for (const chunk of (await bundle.generate({ ...options, format })).output) {
      if (chunk.type !== "chunk") continue;
      const file = posix.join(format === "cjs" ? "cjs" : "", chunk.fileName);
      const code = chunk.code.replace(/(?<=\(|from )["']([\w./-]+)["']/g, (specifier, name) => {
        const copy = COPIES[format].get(name);
        return copy ? `"${pathFrom(file, copy)}"` : specifier;
      });
      // `tsc` indents by four spaces, and the source by two.
      const indented = code.replace(/^(?: {4})+/gm, (indent) => indent.slice(indent.length / 2));
      write(file, format === "es" ? withoutBuiltinImports(file, indented) : indented);
    }
  }
  write("cjs/package.json", '{ "type": "commonjs", "sideEffects": false }\n');
}

/** Bundles one `export` statement into a CommonJS file, under the licences of these packages. */
function writeCopy(file: string, statement: string, ...packages: string[]): void {
  buildSync({
    stdin: { contents: statement, resolveDir: "." },
    outfile: join("dist", file),
    bundle: true,
    platform: "node",
    mainFields: ["module", "main"],
    // Under this condition `lru-cache` requires none of Node's modules. A `require` would fail in a
    // user's bundle of ES modules.
    conditions: ["browser"],
    format: "cjs",
    charset: "utf8",
    banner: { js: packages.map(licenceOf).join("") },
  });
}

/**
 * Writes the declarations that an entry point leads to. They are CommonJS,
 * which any setting can read.
 */
function writeTypes(): void {
  const needed = new Set(entries);
  for (const module of needed) {
    const text = readFileSync(join(MODULES, `${module}.d.ts`), "utf8");
    // TypeScript 5 refuses this marker under its default target.
    write(`cjs/${module}.d.ts`, text.replace(/^ *#private;\n/gm, ""));
    for (const [, path] of text.matchAll(/"(\.[^"]*)\.js"/g)) {
      needed.add(posix.join(posix.dirname(module), path as string));
    }
  }
  for (const entry of entries) {
    write(`${entry}.d.ts`, `export * from "${pathFrom(entry, `cjs/${entry}.js`)}";\n`);
  }
}

await writeCode();
writeTypes();
// The dependencies are ES modules only, which Jest cannot require.
for (const [name, file] of vendored) writeCopy(file, `export * from "${name}"`, name);
writeCopy(TLDTS, 'export { getPublicSuffix } from "tldts"', "tldts", "tldts-core");
// The main file of `lru-cache` is minified, and `raw` is the same code.
writeCopy(LRU_CACHE, 'export { LRUCache } from "lru-cache/raw"', "lru-cache");
// Only CommonJS can load a file on demand without a promise, in a way that bundlers follow.
write(LRU_LOADER, 'exports.loadLruCache = () => require("./lru-cache.js").LRUCache;\n');
