// Sending an admin's word, and saying what came of it.
import { get, post } from "./api.js";
import { confirmed } from "./controls.js";
import { plural } from "./format.js";

// Objections that an admin may overrule: how the daemon's refusal ends, the argument, and what overruling means.
const OBJECTIONS = [
  [/[;,] [^;]*with --force (.*)/, "force", (effect) => `If you go on, ${effect}.`],
  [/; `kith why.*--unearned.*/, "unearned", () => "You can put it to the admins all the same."],
];

// Gives the daemon's answer, or null if the admin gave way to an objection.
export async function decree(route, terms) {
  try {
    return await post(route, terms);
  } catch (error) {
    for (const [ending, argument, meaning] of OBJECTIONS) {
      const found = !terms[argument] && error.message.match(ending);
      if (!found) continue;
      const sentences = [`${error.message.slice(0, found.index)}.`, meaning(found[1])];
      return (
        (await confirmed("Go on all the same?", sentences, "Go on")) && decree(route, { ...terms, [argument]: true })
      );
    }
    throw error;
  }
}

// `done` is said unless a proposal that fits still waits.
export async function outcome(fits, done) {
  const waiting = (await get("votes")).find(fits);
  if (!waiting) return done;
  const lacking = waiting.needed - waiting.ayes.length;
  return lacking > 0
    ? `That takes the word of ${plural(lacking, "more admin")}.`
    : "It is carried, and waits to take effect.";
}
