/**
 * The candidate that `name` is a misspelling of. A name that is further off may mean the opposite,
 * as `noCredentials` or `requireIfMatch` does, so it gets no suggestion.
 */
export function nearest(name: string, candidates: readonly string[]): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_\s]/g, "");
  const typed = plain(name);
  const editsTo = (candidate: string): number => editDistance(typed, plain(candidate));
  return candidates
    .filter((candidate) => candidate[0] === typed[0] && editsTo(candidate) <= 2)
    .sort((a, b) => editsTo(a) - editsTo(b))[0];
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
