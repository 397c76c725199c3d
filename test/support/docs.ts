import { readdirSync, readFileSync } from "node:fs";

export const pages = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)];

/** The fenced blocks of one language in a page, each with the heading above it. */
export function blocksOf(page, language) {
  const blocks = [];
  let heading = "";
  const parts = /^#+ ([^\n]*)|^```(\w*)\n(.*?)^```/gms;
  for (const [, title, fence, code] of readFileSync(page, "utf8").matchAll(parts)) {
    heading = title ?? heading;
    if (fence === language) blocks.push({ heading, code });
  }
  return blocks;
}
