// Completes what `tsc` has put in dist/, so that any loader and any TypeScript setting can use it.

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { buildSync } from "esbuild";

const CJS = join("dist", "cjs");
/** The dependencies that are ES modules only. The CommonJS build gets a converted copy of each. */
const INLINED = ["cookie", "etag", "fresh", "range-parser2", "vary"];

const copyOf = (name: string): string => join(CJS, "vendor", `${name}.js`);

function requiringCopies(file: string, code: string): string {
  return code
    .replaceAll("import.meta.url", "__filename")
    .replace(/require\("([^"]+)"\)/g, (call, name) => {
      if (!INLINED.includes(name)) return call;
      return `require("./${relative(dirname(file), copyOf(name)).replaceAll(sep, "/")}")`;
    });
}

for (const name of readdirSync("dist", { recursive: true, encoding: "utf8" })) {
  const file = join("dist", name);
  const edit = (change: (code: string) => string): void =>
    writeFileSync(file, change(readFileSync(file, "utf8")));
  // TypeScript 5 refuses this marker under its default target.
  if (file.endsWith(".d.ts")) edit((code) => code.replace(/^ *#private;\n/gm, ""));
  else if (file.startsWith(CJS) && file.endsWith(".js"))
    edit((code) => requiringCopies(file, code));
}

for (const name of INLINED) {
  const licence = readFileSync(join("node_modules", name, "LICENSE"), "utf8");
  buildSync({
    entryPoints: [name],
    outfile: copyOf(name),
    bundle: true,
    platform: "node",
    format: "cjs",
    banner: { js: `/*!\n${licence}*/` },
  });
}
writeFileSync(join(CJS, "package.json"), '{ "type": "commonjs", "sideEffects": false }\n');
