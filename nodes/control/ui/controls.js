// The parts that do something: buttons, forms and questions.
import { prose } from "./advice.js";
import { el } from "./dom.js";
import { redraw } from "./widgets.js";

let fading;

function toast(text) {
  const box = document.getElementById("toast");
  box.replaceChildren(...prose(text));
  clearTimeout(fading);
  fading = setTimeout(() => box.replaceChildren(), 5000 + 50 * text.length);
}

// Runs what a control does, once at a time. Whatever text it returns, or throws, is shown.
async function act(control, action) {
  if (control.hasAttribute("aria-busy")) return;
  control.setAttribute("aria-busy", "true");
  try {
    const said = await action();
    if (typeof said === "string") toast(said);
  } catch (error) {
    toast(error.message);
  }
  control.removeAttribute("aria-busy");
  redraw();
}

export function button(text, about, action, style = "") {
  const onclick = (event) => act(event.currentTarget, action);
  return el(`button.${style}`, { type: "button", "data-key": text, "aria-label": `${text}: ${about}`, onclick }, text);
}

export function form(verb, action, ...fields) {
  function onsubmit(event) {
    event.preventDefault();
    act(event.target.lastElementChild, () => action(Object.fromEntries(new FormData(event.target))));
  }
  return el("form", { onsubmit }, fields, el("button.primary", {}, verb));
}

// Shows a dialog. `answers` maps each button's text to its style. It gives what was entered in the dialog's
// fields, with the chosen text as `answer`; or null if it was cancelled.
export function ask(title, content, answers) {
  const choice = ([text, style]) => el(`button.${style}`, { value: text }, text);
  const isRisky = Object.values(answers).includes("danger");
  const cancel = el(
    "button",
    { type: "button", autofocus: isRisky, onclick: () => dialog.close() },
    Object.keys(answers).length ? "Cancel" : "Close",
  );
  const choices = el("div.row.answers", {}, Object.entries(answers).map(choice), cancel);
  const entries = el("form.stack", { method: "dialog" }, el("h2", {}, title), content, choices);
  const dialog = el("dialog", { "aria-label": title }, entries);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      const answer = dialog.returnValue;
      resolve(answer ? { ...Object.fromEntries(new FormData(entries)), answer } : null);
      dialog.remove();
    });
  });
}

export function confirmed(title, sentences, verb) {
  const paragraphs = sentences.map((each) => each && el("p", {}, each));
  return ask(title, paragraphs, { [verb]: "danger" });
}

// Browsers give their clipboard only to pages that they hold safe, which one on another host is not.
export async function copy(field) {
  field.select();
  if (navigator.clipboard) await navigator.clipboard.writeText(field.value);
  else document.execCommand("copy");
  return "Copied.";
}
