// Turns what `tsc` has written into dist/. docs/architecture.md, under "The build", says what goes
// where.

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix, resolve, sep } from "node:path";
import { buildSync } from "esbuild";
import { type OutputOptions, rollup } from "rollup";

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

/**
 * Most of these two packages is of no use to us, so both builds share one copy of the part that is.
 */
const EXCERPTS = {
  "lru-cache": "cjs/filters/content-cache/lru-cache.js",
  tldts: "cjs/filters/cors/tldts.js",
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
  if (path === "index.js" || path.startsWith("filters/") || UNSHARED.test(path)) return undefined;
  return CACHING.test(path) ? "caching" : "core";
}

async function writeCode(): Promise<void> {
  const bundle = await rollup({
    input: Object.fromEntries(entries.map((entry) => [entry, join(MODULES, `${entry}.js`)])),
    external: [/^node:/, ...dependencies, ...Object.keys(EXCERPTS)],
    treeshake: { moduleSideEffects: false },
    plugins: [
      {
        name: "import.meta.url",
        resolveImportMeta: (_name, { format }) => (format === "cjs" ? "__filename" : null),
      },
    ],
  });
  const options: OutputOptions = {
    manualChunks: chunkOf,
    onlyExplicitManualChunks: true,
    // The only chunk that `chunkOf` does not name is what `cors` and `preflight` share.
    chunkFileNames: ({ name }) => (name === "handle" ? "filters/cors/handle.js" : "[name].js"),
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
      const code = chunk.code.replace(/(?<=\(|from )["']([\w-]+)["']/g, (specifier, name) => {
        const isVendored = format === "cjs" && dependencies.includes(name);
        const copy = isVendored
          ? `cjs/vendor/${name}.js`
          : new Map(Object.entries(EXCERPTS)).get(name);
        return copy ? `"${pathFrom(file, copy)}"` : specifier;
      });
      write(file, code);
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
 * Writes the declarations that an entry point leads to. They are CommonJS, which any setting can
 * read.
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
for (const name of dependencies)
  writeCopy(`cjs/vendor/${name}.js`, `export * from "${name}"`, name);
// The main file of `lru-cache` is minified, and `raw` is the same code.
writeCopy(EXCERPTS["lru-cache"], 'export { LRUCache } from "lru-cache/raw"', "lru-cache");
writeCopy(EXCERPTS.tldts, 'export { getPublicSuffix } from "tldts"', "tldts", "tldts-core");
