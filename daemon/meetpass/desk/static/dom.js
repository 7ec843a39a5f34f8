// Builds and updates the page. Text only ever becomes text nodes, so no name can turn into markup.

export const byId = (id) => document.getElementById(id);

/** An element. Attributes and children that are null, undefined or false are left out. */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

/** Gives `parent` these children, keeping the nodes that it can, so that focus and scrolling survive. */
export function fill(parent, ...children) {
  mergeChildren(parent, el("div", {}, children));
}

/** Sets a list's choices from [value, label] pairs. What was chosen stays chosen if it is still there. */
export function offer(select, choices) {
  const chosen = select.value;
  fill(
    select,
    choices.map(([value, label]) => el("option", { value }, label)),
  );
  if (choices.some(([value]) => value === chosen)) select.value = chosen;
}

/** Calls `handler` with the value of the attribute `data-NAME` of whatever is clicked that has one. */
export function onClick(name, handler) {
  document.addEventListener("click", (event) => {
    const target = event.target.closest(`[data-${name}]`);
    if (target) handler(target.getAttribute(`data-${name}`));
  });
}

const present = (value) => value !== null && value !== undefined && value !== false;

function mergeChildren(old, wanted) {
  const nodes = [...wanted.childNodes];
  nodes.forEach((node, index) => {
    const existing = old.childNodes[index];
    if (!existing) old.append(node);
    else if (!existing.isEqualNode(node)) merge(existing, node);
  });
  while (old.childNodes.length > nodes.length) old.lastChild.remove();
}

function merge(old, wanted) {
  // A button under the pointer must never quietly become one for another train or order.
  const alike = old.nodeName === wanted.nodeName && old.dataset?.key === wanted.dataset?.key;
  if (!alike || !(old instanceof Element)) return old.replaceWith(wanted);
  // Whether a list is unfolded is the reader's choice.
  if (old.open) wanted.open = true;
  for (const name of old.getAttributeNames()) if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) old.setAttribute(name, value);
  mergeChildren(old, wanted);
}
