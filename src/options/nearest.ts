/** The candidate that `name` is most likely a slip for. */
export function nearest(name: string, candidates: readonly string[]): string | undefined {
  const typed = name.toLowerCase().replace(/[-_]/g, "");
  let best: string | undefined;
  let least = Math.max(3, typed.length / 2);
  for (const candidate of candidates) {
    const edits = editDistance(typed, candidate.toLowerCase());
    if (edits < least) [best, least] = [candidate, edits];
  }
  return best ?? candidates.find((candidate) => typed.includes(candidate.toLowerCase()));
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const swap = (row[j] as number) + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(swap, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[to.length] as number;
}
