// Builds and updates elements. Strings only ever become text nodes, so nobody's text is read as HTML.

export const byId = (id) => document.getElementById(id);
const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const quiet = (...children) => html("span", { class: "quiet" }, children);
export const flag = (priority, text) => html("span", { class: `flag ${priority}` }, text);
export const headline = (...children) => html("p", { class: "headline" }, children);
export const button = (label, action, subject) => html("button", { "data-do": action, "data-subject": subject }, label);

export const cell = (...children) => html("td", null, children);
export const tight = (...children) => html("td", { class: "tight" }, children);

export function table(headings, rows) {
  const head = html("tr", null, headings.map((heading) => html("th", null, heading)));
  return html("table", null, html("thead", null, head), html("tbody", null, rows));
}

// Changes only what differs, so that focus, scrolling, an open list and a click in progress survive each update.
export function show(container, ...children) {
  const wanted = [...html("div", null, children).childNodes];
  wanted.forEach((node, index) => {
    const old = container.childNodes[index];
    if (!old) container.append(node);
    else if (old.isEqualNode(node)) return;
    // A button is never given to another subject under the operator's finger.
    else if (old.nodeName !== node.nodeName || !node.attributes || old.nodeName === "BUTTON") old.replaceWith(node);
    else {
      for (const { name } of [...old.attributes]) if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      show(old, ...node.childNodes);
    }
  });
  while (container.childNodes.length > wanted.length) container.lastChild.remove();
}
