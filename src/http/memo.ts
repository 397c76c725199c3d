const MAX_RESULTS = 1000;
const MAX_KEY_LENGTH = 500;

/**
 * Keeps the recent results of a pure function. Clients may choose the keys, so a long one is not
 * kept, and the memo starts over when it is full. Together they were measured to save several
 * microseconds a request. The mark below lets a user's bundler drop a memo that nothing calls.
 *
 * @__NO_SIDE_EFFECTS__
 */
export function memo<Key extends string | number, Result extends string | boolean | object>(
  compute: (key: Key) => Result,
): (key: Key) => Result {
  const results = new Map<Key, Result>();
  return (key) => {
    let result = results.get(key);
    if (result !== undefined) return result;
    result = compute(key);
    if (results.size >= MAX_RESULTS) results.clear();
    if (String(key).length <= MAX_KEY_LENGTH) results.set(key, result);
    return result;
  };
}
