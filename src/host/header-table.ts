// Node's private table of a response's headers, which is faster than its methods.

import { OutgoingMessage, type ServerResponse } from "node:http";

/** On HTTP/1, Node keeps each header as `[name, value]` under its name in lower case. */
type HeaderTable = Record<string, [name: string, value: unknown] | undefined>;

type WithTable = Record<symbol, HeaderTable | null>;

const { setHeader } = OutgoingMessage.prototype;
const TABLE = findHeaderTable();

/**
 * Using the table directly, in place of `setHeader` and `getHeader`, was measured to save a third
 * of what the filters cost. Its symbol is found by setting a header and looking for it. So on a
 * host that keeps headers in another way, nothing is found and the methods are used.
 */
function findHeaderTable(): symbol | undefined {
  const probe = new OutgoingMessage().setHeader("Probe", "1") as unknown as WithTable;
  return Object.getOwnPropertySymbols(probe).find((symbol) => {
    const entry = probe[symbol]?.probe;
    return Array.isArray(entry) && entry.join() === "Probe,1";
  });
}

/** The live table, if there is one yet and nobody has wrapped `setHeader` to watch it. */
export function headerTable(res: ServerResponse): HeaderTable | undefined {
  return res.setHeader === setHeader ? (tableOf(res) ?? undefined) : undefined;
}

/** The table that Node is going to send, whoever has wrapped the methods. */
export function tableOf(res: ServerResponse): HeaderTable | null | undefined {
  return TABLE && (res as unknown as WithTable)[TABLE];
}

/** Like `Object.create(null)`, it inherits nothing, but V8 does not make it a hash map. */
class Table {}
Object.setPrototypeOf(Table.prototype, null);
Reflect.deleteProperty(Table.prototype, "constructor");

/**
 * Node's table is a hash map, which is rebuilt as it grows and sorted whenever it is walked. The
 * filters add half a dozen headers, so it pays to move the headers to an object that needs neither.
 * A `delete` would turn that into a hash map again, so headers are dropped by moving the others.
 */
export function replaceTable(res: ServerResponse, drop?: (name: string) => boolean): void {
  const old = tableOf(res);
  if (!TABLE || old === undefined) return;
  const table = new Table() as HeaderTable;
  if (old) for (const key of Object.keys(old)) if (!drop?.(key)) table[key] = old[key];
  (res as unknown as WithTable)[TABLE] = table;
}
