/** The `db` of the manual's recipe for edits. `beforeUpdate` can hold an update back. */
export function notesDb(beforeUpdate = async () => {}) {
  const notes = new Map([["1", { revision: 1, text: "Buy milk. ".repeat(200) }]]);
  async function updateIf(id, revision, { text }) {
    await beforeUpdate();
    if (notes.get(id).revision !== revision) return undefined;
    return notes.set(id, { revision: revision + 1, text }).get(id);
  }
  return { notes: { find: async (id) => notes.get(id), updateIf } };
}
