// Finding by name, whatever the case, the punctuation, ё or the order of the words.

const wordsOf = (text) =>
  text
    .toLowerCase()
    .normalize("NFKD")
    .replace(/(?<!и)\p{M}/gu, "") // й is a letter of its own
    .match(/[\p{L}\p{M}]+|\p{N}+/gu) ?? [];

/** A test of texts. Every typed word must be in them; "ленина 11" finds "ул. Ленина, 11". */
export function finder(typed) {
  const wanted = wordsOf(typed);
  if (!wanted.length) return (text) => text.includes(typed.trim());
  return (text) => {
    const words = wordsOf(text);
    const [spaced, joined] = [words.join(" "), words.join("")];
    return wanted.every((word) => spaced.includes(word)) || joined.includes(wanted.join(""));
  };
}
