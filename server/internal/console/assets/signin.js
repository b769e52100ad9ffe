// The sign-in form.

import { failedWith, messageOf, signIn } from './api.js';
import { el, fill, onSubmit } from './dom.js';

/**
 * Signing in reloads the page, so that nothing of another user's stays on it.
 * @param {HTMLElement} parent
 * @param {{problem?: string, optional?: boolean}} options
 * @returns {void}
 */
export function showSignIn(parent, { problem, optional }) {
  const user = el('input', {
    id: 'username', placeholder: 'default', autocomplete: 'username', autocapitalize: 'off', spellcheck: 'false',
  });
  const password = el('input', { id: 'password', type: 'password', autocomplete: 'current-password' });
  const alert = el('p', { class: 'problem', role: 'alert' }, problem);
  const submit = el('button', 'primary', 'Sign in');
  const form = el('form', 'panel signin',
    el('img', { src: 'console/icon.svg', alt: '', width: '40', height: '40' }),
    el('h1', {}, 'Sign in to Yore'), el('p', 'muted', `Use the same user and password as a Redis client of ${location.hostname}.`),
    el('label', 'field', 'User', user), el('label', 'field', 'Password', password), alert, submit,
    optional && el('button', { type: 'button', class: 'quiet', click: () => location.reload() }, 'Cancel'));
  onSubmit(form, async () => {
    submit.disabled = true;
    try {
      await signIn(user.value || 'default', password.value);
      location.reload();
    } catch (error) {
      fill(alert, failedWith(error, 'UNAUTHORIZED') ? 'Wrong user or password, or the user is switched off.' : messageOf(error));
      submit.disabled = false;
      password.select();
    }
  });
  fill(parent, form);
  (optional ? user : password).focus();
}
