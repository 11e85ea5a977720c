// Choosing a folder on the daemon's machine, which a browser's own dialog cannot do.
import { get, post } from "./api.js";
import { ask } from "./controls.js";
import { el, fill } from "./dom.js";
import { plural } from "./format.js";
import { notice, row } from "./widgets.js";

// Gives the folder's path, or null.
export async function pickFolder(title, verb, start) {
  const view = el("div.stack");
  const trouble = el("div", { role: "alert" });
  const name = el("input", { "aria-label": "A new folder's name", placeholder: "A new folder's name" });
  let here;

  async function show(request) {
    try {
      here = await request;
      fill(trouble);
    } catch (error) {
      return fill(trouble, notice(error.message));
    }
    const inner = here.folders.map((each) => el("li", {}, opener(each.name, each.path)));
    view.replaceChildren(
      row(here.places.map((each) => opener(each.name, each.path))),
      row(here.parent && opener("Up", here.parent), el("strong.here", { tabindex: -1 }, here.path)),
      el(
        "ul.folders",
        {},
        inner,
        !inner.length && el("li.soft", {}, "No folder lies in it."),
        here.left_out > 0 && el("li.soft", {}, `And ${plural(here.left_out, "more folder")}.`),
      ),
    );
    view.querySelector(".here").focus();
  }

  const opener = (text, path) => el("button", { type: "button", onclick: () => show(get("folders", { path })) }, text);

  function make(event) {
    event.preventDefault();
    show(post("folders/make", { parent: here.path, name: name.value.trim() }));
    name.value = "";
  }

  name.addEventListener("keydown", (event) => event.key === "Enter" && make(event));
  await show(get("folders", start ? { path: start } : {}).catch(() => get("folders")));
  const maker = row(name, el("button", { type: "button", onclick: make }, "Make folder"));
  return (await ask(title, [view, trouble, maker], { [verb]: "primary" })) && here.path;
}

export async function pickDownloadFolder(now) {
  const value = await pickFolder("Where shall downloads go?", "Save here", now);
  if (value) await post("settings/set", { name: "downloads", value });
}
