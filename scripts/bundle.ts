// Turns what `tsc` has written into dist/. docs/contributing/architecture.md, under "The build",
// says what goes where. Nothing here edits code as text: a search for an import also finds
// `getHeader("etag")`.

import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix, relative, resolve, sep } from "node:path";
import { buildSync } from "esbuild";
import { type Plugin, rollup } from "rollup";

type Format = "es" | "cjs";

/** Where `tsc` has written a module and a declaration file for each file of src/. */
const MODULES = resolve("build/modules");
/** The CommonJS build is made from modules with no comments, since the ES build has them. */
const INPUTS = { es: MODULES, cjs: resolve("build/bare-modules") };

const manifest: {
  exports: Record<string, { import?: string }>;
  imports: Record<"#lru-cache" | "#tldts", string>;
  dependencies: object;
} = JSON.parse(readFileSync("package.json", "utf8"));
/** Such as "index" and "filters/cors/index". */
const entries = Object.values(manifest.exports).flatMap(
  (targets) => targets.import?.slice("./dist/".length, -".js".length) ?? [],
);
const dependencies = Object.keys(manifest.dependencies);

const FOLDERS = { es: "dist", cjs: "dist/cjs" };
const LRU_LOADER = "dist/load-lru-cache.cjs";
const vendored = (name: string): string => `dist/cjs/vendor/${name}.js`;

function write(file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** The specifier by which a file in `folder` imports `file`. */
function pathFrom(folder: string, file: string): string {
  const path = posix.relative(folder, file);
  return path.startsWith("../") ? path : `./${path}`;
}

/** Points the imports that stay in a build at the files that they are to load. */
function externals(format: Format): Plugin {
  const copies = new Map([
    ["tldts", manifest.imports["#tldts"]],
    ["./load-lru-cache.cjs", LRU_LOADER],
    ...(format === "cjs" ? dependencies.map((name) => [name, vendored(name)] as const) : []),
  ]);
  return {
    name: "externals",
    resolveId(id) {
      const copy = copies.get(id);
      // Rollup writes the path from each output file, as if the output were beside the input.
      const path = copy && join(INPUTS[format], relative(FOLDERS[format], copy));
      if (path) return { id: path, external: "relative" };
      return id.startsWith("node:") || dependencies.includes(id) ? false : null;
    },
    // `import.meta.url` only serves to require a `#` name. dist/cjs has a package.json of its own,
    // which does not know those, so the CommonJS build asks from dist.
    resolveImportMeta: (_name, { chunkId }) => {
      const loader = pathFrom(posix.dirname(`dist/cjs/${chunkId}`), LRU_LOADER);
      return format === "cjs" ? `require("node:path").resolve(__dirname, "${loader}")` : null;
    },
  };
}

/**
 * Gives each import of one of Node's modules a stand-in that calls src/host/builtin.ts. Its ID is
 * the importer's with a query, so it goes into the same file.
 */
function builtinsAsObjects(): Plugin {
  const helper = join(MODULES, "host/builtin.js");
  return {
    name: "builtins as objects",
    resolveId(id, importer) {
      if (!id.startsWith("node:") || importer === helper) return null;
      return { id: `${importer}?/${id.slice("node:".length)}`, syntheticNamedExports: true };
    },
    load(id) {
      const [, name] = id.split("?/");
      if (name === undefined) return null;
      return `import { builtin } from ${JSON.stringify(helper)};
        export default /* @__PURE__ */ builtin("node:${name}");`;
    },
  };
}

/**
 * What the filters that validate share. It needs `fresh`, which the other filters do without.
 * `conditional` adds too little to it to be worth a file.
 */
const VALIDATION = /^(?:validation\/|core\/body-awaiting|filters\/conditional\/)/;
/** Shared code that only one entry point uses, and that goes into its file. */
const UNSHARED =
  /^(?:core\/before-headers|headers\/(?:response-|set-cookie)|cache-policy\/(?:apply|choose|not-modified)|host\/(?:request-body|side-channels|express-))/;

/** Each file costs time to load, so the shared code goes into just two. */
function chunkOf(path: string): string | undefined {
  // `cors` and `preflight` are two entry points to the same code.
  if (path.startsWith("filters/cors/")) return "filters/cors/cors";
  if (VALIDATION.test(path)) return "validation";
  if (path === "index.js" || path.startsWith("filters/") || UNSHARED.test(path)) return undefined;
  return "core";
}

async function writeCode(format: Format): Promise<void> {
  const input = INPUTS[format];
  const bundle = await rollup({
    input: Object.fromEntries(entries.map((entry) => [entry, join(input, `${entry}.js`)])),
    plugins: [format === "es" && builtinsAsObjects(), externals(format)],
    treeshake: { moduleSideEffects: false },
  });
  const { output } = await bundle.generate({
    format,
    manualChunks: (id) => chunkOf(relative(input, id).replaceAll(sep, "/")),
    onlyExplicitManualChunks: true,
    chunkFileNames: "[name].js",
    generatedCode: "es2015",
    minifyInternalExports: false,
    hoistTransitiveImports: false,
    dynamicImportInCjs: false,
    esModule: true,
  });
  for (const chunk of output.filter((each) => each.type === "chunk")) {
    write(join(FOLDERS[format], chunk.fileName), chunk.code);
  }
}

function licenceOf(name: string): string {
  const folder = join("node_modules", name);
  const file = readdirSync(folder).find((each) => each.startsWith("LICENSE")) as string;
  const { version } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  return `/*! ${name} ${version}\n\n${readFileSync(join(folder, file), "utf8")}*/\n`;
}

/** Bundles one `export` statement into a CommonJS file, under the licences of these packages. */
function writeCopy(outfile: string, statement: string, ...packages: string[]): void {
  buildSync({
    stdin: { contents: statement, resolveDir: "." },
    outfile,
    bundle: true,
    platform: "node",
    mainFields: ["module", "main"],
    // Under this condition `lru-cache` requires none of Node's modules. A `require` would fail in a
    // user's bundle of ES modules.
    conditions: ["browser"],
    format: "cjs",
    charset: "utf8",
    // Nearly all of `tldts` is one table, which nobody reads.
    minifyWhitespace: packages.includes("tldts"),
    banner: { js: packages.map(licenceOf).join("") },
  });
}

/** Copies the declarations that an entry point leads to. As CommonJS, any setting can read them. */
function writeTypes(): void {
  const needed = new Set(entries);
  for (const module of needed) {
    const text = readFileSync(join(MODULES, `${module}.d.ts`), "utf8");
    write(`dist/cjs/${module}.d.ts`, text);
    for (const [, path] of text.matchAll(/(?:from |import\()"(\.[^"]*)\.js"/g)) {
      needed.add(posix.join(posix.dirname(module), path as string));
    }
  }
  for (const entry of entries) {
    const path = pathFrom(posix.dirname(entry), `cjs/${entry}.js`);
    write(`dist/${entry}.d.ts`, `export * from "${path}";\n`);
  }
}

await writeCode("es");
await writeCode("cjs");
writeTypes();
write("dist/cjs/package.json", '{ "type": "commonjs", "sideEffects": false }\n');
cpSync(join(MODULES, "filters/content-cache/load-lru-cache.cjs"), LRU_LOADER);
// The dependencies are ES modules only, which Jest cannot require.
for (const name of dependencies) writeCopy(vendored(name), `export * from "${name}"`, name);
writeCopy(
  manifest.imports["#tldts"],
  'export { getDomain, getPublicSuffix } from "tldts"',
  "tldts",
  "tldts-core",
);
// The main file of `lru-cache` is minified, and `raw` is the same code.
writeCopy(manifest.imports["#lru-cache"], 'export { LRUCache } from "lru-cache/raw"', "lru-cache");
